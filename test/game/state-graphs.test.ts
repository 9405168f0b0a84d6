import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { stateNotes } from 'plugbay/sandbox';
import { describe, expect, test } from 'vitest';
import { FENGARI, JS, LUA, NODE, TARGETS, WORKERS } from '../support/host.js';
import { createWorld, EVERYWHERE } from '../support/world.js';

const AMPLE = { limits: { timeoutMs: 120_000 } };
const formatOf = (bytes) => bytes[8];
const keeping = ({ lua = '', js = '' }) => ({
  lua: `function on_load(_, state) S = state end function on_save() return S end ${lua}`,
  js: `let S; export function onLoad(_, state) { S = state; } export const onSave = () => S; ${js}`,
  isWhole: true,
});

async function saveAndRestore(loader, options) {
  const { bytes, failed } = await loader.save(options);
  expect(failed).toEqual([]);
  await loader.restore(bytes);
  return bytes;
}

/**
 * `build(kinds, edges, tail)` makes a graph. An edge is `[from, key, value]`, where a positive number is a node and any
 * other picks a leaf. `tail` is the length of a chain. `show()` lists what the state holds, and fails if one node has become two.
 */
const GRAPHS = keeping({
  lua: `local LONG = ("é"):rep(40)
    local LEAVES = { 7, "7", 1, 2, 3, 2.0, -0.5, true, false, "\\255\\0", LONG, LONG .. "\\255", "", "__proto__", math.mininteger, 2^63, api.null }
    function build(kinds, edges, tail)
      local nodes = {}
      for id, kind in ipairs(kinds) do nodes[id] = kind == 0 and { id } or { id = id } end
      local function pick(n) if n > 0 then return nodes[n % #nodes + 1] end return LEAVES[-n % #LEAVES + 1] end
      for _, edge in ipairs(edges) do
        local from = edge[1] % #nodes + 1
        nodes[from][kinds[from] == 0 and #nodes[from] + 1 or pick(edge[2])] = pick(edge[3])
      end
      for id = #nodes + 1, #nodes + tail do nodes[id] = { id = id, next = nodes[id - 1] } end
      S = { id = 0, last = nodes[#nodes], second = nodes[2] }
    end
    function show()
      local found, queue, lines = { [0] = S }, { S }, {}
      local function name(value)
        if type(value) == "string" then return "'" .. table.concat({ value:byte(1, -1) }, ".") end
        if type(value) ~= "table" then return value == api.null and "null" or (math.type(value) or "") .. tostring(value) end
        local id = value.id or value[1]
        if not found[id] then found[id] = value queue[#queue + 1] = value end
        assert(found[id] == value)
        return "#" .. id
      end
      for _, node in ipairs(queue) do
        for key, value in pairs(node) do lines[#lines + 1] = name(node) .. " " .. name(key) .. " " .. name(value) end
      end
      table.sort(lines)
      return lines
    end`,
  js: `const LEAVES = [7, '7', -0, NaN, true, null, undefined, 'é'.repeat(40), '€'.repeat(13000), '\\ud800', '', '__proto__', 2n ** 64n - 1n,
      new Date(5), Int16Array.of(1, -2), Float64Array.from({ length: 2000 }, (_, at) => at / 2)];
    export function build(kinds, edges, tail) {
      const nodes = kinds.map((kind, id) => [[id], { id }, new Map([['id', id]]), new Set([id + 0.5])][kind]);
      const pick = (n) => (n > 0 ? nodes[n % nodes.length] : LEAVES[-n % LEAVES.length]);
      for (const [from, key, value] of edges) {
        const node = nodes[from % nodes.length];
        if (node instanceof Map) node.set(pick(key), pick(value));
        else if (node instanceof Set) node.add(pick(value));
        else if (Array.isArray(node)) node.push(pick(value));
        else Object.defineProperty(node, key > 0 ? key : String(pick(key)), { value: pick(value), enumerable: true, configurable: true });
      }
      for (let left = tail; left > 0; left--) nodes.push({ id: nodes.length, next: nodes.at(-1) });
      S = [nodes.at(-1), nodes[1]];
    }
    export function show() {
      const numbers = new Map([[S, 0]]);
      const name = (value) => {
        if (Object(value) !== value) return typeof value + (Object.is(value, -0) ? '-0' : String(value));
        if (!numbers.has(value)) numbers.set(value, numbers.size);
        return numbers.get(value);
      };
      const lines = [];
      for (const node of numbers.keys()) {
        const members = node instanceof Date ? [+node] : ArrayBuffer.isView(node) ? [node.join()]
          : node instanceof Set ? [...node] : [...(node instanceof Map ? node : Object.entries(node))].flat();
        lines.push([Object.prototype.toString.call(node), ...members.map(name)]);
      }
      return lines;
    }`,
});

describe.each(EVERYWHERE)('the state of $name', (target) => {
  // Each reload of a plugin on a worker starts a thread.
  const numRuns = target.isolation ? 1 : 20;
  const canRewind = target === LUA || target === JS;

  test('may be any graph, which reloads, saves and rewinds keep', async () => {
    const { loader, load, messages } = createWorld(target, undefined, AMPLE);
    const call = await load(GRAPHS);
    const end = fc.integer({ min: -20, max: 12 });
    const kinds = fc.array(fc.nat(3), { minLength: 2, maxLength: 12 });
    const edges = fc.array(fc.tuple(fc.nat(11), end, end), { minLength: target.isolation ? 80 : 0, maxLength: 80 });
    const tail = target.isolation ? fc.constant(3000) : fc.constantFrom(0, 0, 195, 400);
    const steps = {
      reload: () => loader.reloadPlugin('test'),
      save: () => saveAndRestore(loader),
      async format2() {
        expect(formatOf(await saveAndRestore(loader, { format: 2 }))).toBe(2);
      },
      async rewind() {
        const checkpoint = loader.checkpoint();
        await call('build', [0, 0], [], 0);
        loader.rewind(checkpoint);
      },
    };
    const names = ['reload', 'save', ...(target.isolation ? [] : ['format2']), ...(canRewind ? ['rewind'] : [])];
    const order = fc.shuffledSubarray(names, { minLength: names.length });
    const check = async (nodeKinds, nodeEdges, length, chosen) => {
      await call('build', nodeKinds, nodeEdges, length);
      const before = JSON.stringify(await call('show'));
      for (const step of chosen) {
        await steps[step]();
        expect(JSON.stringify(await call('show'))).toBe(before);
      }
    };
    await fc.assert(fc.asyncProperty(kinds, edges, tail, order, check), { seed: 11, numRuns, endOnFailure: true });
    expect(messages('warn').filter((message) => message.includes('copied'))).toEqual([]);
  });
});

test.each(TARGETS)('a chain of 30,000 links takes no stack in $name', async (target) => {
  const { loader, load } = createWorld(target, undefined, AMPLE);
  const call = await load(
    keeping({
      lua: `function build() for n = 1, 30000 do S = n % 2 == 0 and { S } or { [S or 0] = true } end end
        function count() local n, at = 0, S while at ~= 0 do n, at = n + 1, at[1] or next(at) end return n end`,
      js: `export function build() { for (let n = 0; n < 30000; n++) S = n % 2 ? [S] : new Set([S]); const first = S; S = { get first() { return first; } }; }
        export function count() { let n = 0; for (let at = S.first; at; [at] = at) n++; return n; }`,
    }),
  );
  await call('build');
  expect(formatOf(await saveAndRestore(loader))).toBe(2);
  await loader.reloadPlugin('test');
  expect(await call('count')).toBe(30_000);
});

test('format 2 is written only for what format 1 cannot hold, also when a missing plugin has it', async () => {
  const { loader, load } = createWorld(LUA, undefined, AMPLE);
  const call = await load(keeping({ lua: 'function make(code) S = load(code)() end' }));
  const nested = (depth) => `local s = {} for _ = 2, ${depth} do s = { s } end return s`;
  const repeated = (count) => `local s, text = {}, ("x"):rep(1 << 20) for i = 1, ${count} do s[i] = text end return s`;
  const formats = [];
  for (const code of [
    'return { [{}] = 1, [true] = 2, ["\\255"] = 3, [7] = 4, ["7"] = 5 }',
    nested(200),
    repeated(3),
    nested(201),
    repeated(65),
    'return { [api.null] = 1 }',
    'return { a = api.null }',
  ]) {
    await call('make', code);
    formats.push(formatOf(await saveAndRestore(loader)));
  }
  expect(formats).toEqual([1, 1, 1, 2, 2, 2, 2]);
  await loader.unloadPlugin('test');
  expect(formatOf(await saveAndRestore(loader))).toBe(2);
  expect(formatOf((await loader.save({ drop: ['test'] })).bytes)).toBe(1);
  await expect(loader.save({ format: 3 })).rejects.toMatchObject({ code: 'BAD_CONFIG' });
});

describe.each([LUA, JS, WORKERS[0], WORKERS[2]])('under a limit of 8 MB, $name', (target) => {
  const limited = () => createWorld(target, undefined, { limits: { ...AMPLE.limits, memoryMb: 8 } });

  test('restores a state that fills most of it, with its strings shared', async () => {
    const { loader, load } = limited();
    const call = await load(
      keeping({
        lua: `function fill() S = {} local text, x = ("d"):rep(20000), ("x"):rep(1000) for i = 1, 5000 do S[i] = { text = text, own = x .. i } end end
          function last() return #S[5000].text + #S[5000].own end`,
        js: `export function fill() { S = [new Uint8Array(3e6).fill(1)]; const text = 'd'.repeat(20000);
            for (let i = 1; i <= 5000; i++) S[i] = { text, own: String(i).padStart(504, 'x') }; }
          export const last = () => S[5000].text.length + S[5000].own.length + S[0][3e6 - 1] * 500;`,
      }),
    );
    await call('fill');
    await saveAndRestore(loader);
    if (!target.isolation) await loader.reloadPlugin('test');
    expect(await call('last')).toBe(21_004);
  });

  test('is listed in failed if its state would not fit beside its top-level data', async () => {
    const { loader, load } = limited();
    const call = await load({
      lua: `local S = {} local x = ("x"):rep(1000) for i = 1, 4500 do S[i] = x .. i end
        function on_load(_, state) S = state or S end function on_save() return S end function count() return #S end`,
      js: `let S = Array.from({ length: 4500 }, (_, i) => String(i).padStart(1000, 'x'));
        export function onLoad(_, state) { S = state ?? S; } export const onSave = () => S, count = () => S.length;`,
      isWhole: true,
    });
    const { bytes, failed } = await loader.save();
    expect(failed.map(({ error }) => [error.code, error.message])).toEqual([
      ['LIMIT_EXCEEDED', expect.stringContaining('could not be restored')],
    ]);
    await loader.restore(bytes);
    expect(await call('count')).toBe(4500);
  });
});

test("the garbage of Lua's top-level code does not count against its state", async () => {
  const { loader, load } = createWorld(LUA, undefined, { limits: { ...AMPLE.limits, memoryMb: 8 } });
  const fill = 'function fill() S = {} local x = ("x"):rep(1000) for i = 1, 4500 do S[i] = x .. i end end';
  const call = await load(keeping({ lua: `${fill} fill() S = nil` }));
  await call('fill');
  await saveAndRestore(loader);
});

describe('what a copy drops is logged once, with its path', () => {
  const dropped = (world) => world.messages('warn').filter((message) => message.includes('the result of'));

  test.each([LUA, FENGARI, WORKERS[0]])('in $name', async (target) => {
    const world = createWorld(target);
    const call = await world.load(
      keeping({
        lua: `function get(entity) return { pets = { setmetatable({ hp = 1 }, {}) }, view = setmetatable({}, { __index = { a = 1 } }), at = entity.pos } end
          function make(entity) S = get(entity) end`,
      }),
    );
    const orc = world.spawn('orc');
    await call('make', orc);
    for (let round = 0; round < 2; round++) {
      expect(await call('get', orc)).toEqual({ pets: [{ hp: 1 }], view: [], at: { x: 1, y: 2 } });
      await world.loader.save();
    }
    expect(dropped(world).sort()).toEqual(
      ['get', 'on_save'].flatMap((name) => [
        expect.stringContaining(`${name}, at pets[0], has a metatable`),
        expect.stringContaining(`${name}, at view, is an empty table with a metatable`),
      ]),
    );
  });

  test.each([JS, NODE, WORKERS[2], WORKERS[3]])('in $name', async (target) => {
    const world = createWorld(target);
    const call = await world.load(
      keeping({
        js: `export function make() { S = { frozen: Object.freeze([1]), row: [1, , 3], bag: Object.assign([], { fire: 2 }) }; }
          export const get = () => ({ ...S, get more() { return 1; } });`,
      }),
    );
    await call('make');
    for (let round = 0; round < 2; round++) await world.loader.save();
    const warnings = (name) => [
      expect.stringContaining(`${name}, at row, is an array with holes`),
      expect.stringContaining(`${name}, at bag, has named properties`),
    ];
    expect(dropped(world)).toEqual(warnings('onSave'));
    if (target === NODE) return;
    for (let round = 0; round < 2; round++)
      expect(await call('get')).toEqual({ frozen: [1], row: [1, undefined, 3], bag: [], more: 1 });
    expect(dropped(world).slice(2)).toEqual(warnings('get'));
  });
});

test.each([JS, NODE])("the log says that Lua does not get what $name has set on Lua's empty table", async (target) => {
  const world = createWorld(target);
  await world.load({ js: 'export function arm(unit) { unit.weapons.fire = 1; return unit; }' }, 'lib');
  const lua = 'function run() return api.plugin("lib").arm({ weapons = {}, by = api.bundle }).weapons.fire end';
  const call = await world.load({ lua, format: 'lua', toml: 'depends.lib = "1"' });
  expect([await call('run'), await call('run')]).toEqual([undefined, undefined]);
  expect(world.messages('warn').filter((message) => message.includes('copied'))).toEqual([
    expect.stringContaining('the result of arm, at weapons, has named properties'),
  ]);
});

test("a reload keeps a Node plugin's holes and named properties", async () => {
  const { loader, load } = createWorld(NODE);
  const js =
    'export function make() { S = Object.assign([1, , 3], { fire: 2 }); } export const keys = () => Object.keys(S);';
  const call = await load(keeping({ js }));
  await call('make');
  await loader.reloadPlugin('test');
  expect(await call('keys')).toEqual(['0', '2', 'fire']);
});

test("a custom manager's notes outlive a reload and a save, also on a frozen part", async () => {
  const seen = [];
  const onLoad = (_, state) => void (state && seen.push([stateNotes.get(state), stateNotes.get(state.list)]));
  function onSave() {
    const state = { list: Object.freeze([1]) };
    stateNotes.set(state, 'outer').set(state.list, { kind: 'tuple' });
    return state;
  }
  const manager = { format: 'own', loadPlugin: () => ({ functions: { onLoad, onSave } }) };
  const { loader } = createWorld(LUA, (context) => context.registerManager(manager));
  await loader.loadPluginNow({ name: 'a-v1.0.0.own', files: { 'main.own': '' } });
  await loader.reloadPlugin('a');
  await saveAndRestore(loader);
  expect(seen).toEqual(Array(2).fill(['outer', { kind: 'tuple' }]));
});

test('keys that are one key in Lua leave the rest of a state whole', async () => {
  const { loader, load, write } = createWorld(JS);
  const js = `export function make() { const lost = Array.from({ length: 50 }, () => [1]);
    S = [new Map([[1, lost], [1n, 'later']]), Array.from({ length: 20000 }, (_, at) => ({ at })), [[lost]]]; }`;
  await (await load(keeping({ js })))('make');
  const lua = 'function get() collectgarbage() return { S[1][1], #S[3][1][1], S[3][1][1][50][1] } end';
  await loader.reloadPlugin('test', { path: write('test', { ...keeping({ lua }), version: '2.0.0', format: 'lua' }) });
  expect(loader.getPlugin('test').callFunction('get')).toEqual(['later', 50, 1]);
});

test.each([LUA, FENGARI, JS, NODE, WORKERS[0]])('long keys are counted at each use in $name', async (target) => {
  const { loader, load } = createWorld(target, undefined, AMPLE);
  const call = await load(
    keeping({
      lua: `local pad = ("x"):rep(20000)
        function shared(count) local a, b = pad .. "a", pad .. "b" S = {} for i = 1, count do S[i] = { [a] = 1, [b] = 2, [true] = 3 } end end
        function alike(count) S = {} for i = 1, count do S[pad .. 1000 + i] = i end end`,
      js: `const pad = 'x'.repeat(20000);
        export function shared(count) { const both = [pad + 'a', pad + 'b']; S = Array.from({ length: count }, () => new Set(both)); }
        export function alike(count) { S = {}; for (let i = 0; i < count; i++) S[pad + (1000 + i)] = i; }`,
    }),
  );
  for (const [name, count] of Object.entries(target === FENGARI ? { shared: 1700 } : { shared: 1700, alike: 480 })) {
    await call(name, count);
    const { failed } = await loader.save();
    expect(failed.map(({ error }) => error.message)).toEqual([expect.stringContaining('keys of over 16,383')]);
  }
  if (target.isolation) return;
  await call('shared', 20);
  await saveAndRestore(loader);
});

test('a damaged save with a right checksum cannot repeat long keys without bound', async () => {
  const { loader, load } = createWorld(NODE);
  const js = `export function make() { const pad = 'x'.repeat(20000); S = Array.from({ length: 1700 }, () => [pad + 'a', pad + 'b']); }`;
  await (await load(keeping({ js })))('make');
  const saved = Buffer.from((await loader.save({ format: 2 })).bytes.subarray(0, -32)).toString('latin1');
  // Each list of the two repeated texts becomes a set of them.
  const members = '\x02\x16\x00\x16\x01';
  const body = Buffer.from(saved.replaceAll(`\x0b${members}`, `\x0e${members}`), 'latin1');
  await expect(loader.restore(Buffer.concat([body, createHash('sha256').update(body).digest()]))).rejects.toMatchObject(
    {
      code: 'BAD_SAVE',
      cause: { message: expect.stringContaining('keys of over 16,383') },
    },
  );
});

test('long texts that differ in one place are told apart, and each is counted once', async () => {
  const { loader, load } = createWorld(LUA, undefined, AMPLE);
  const lua = `local function text(i) return ("x"):rep(i * 7 % 50) .. "y" .. ("x"):rep(20000 - i * 7 % 50) end
    function make() local all = {} S = {} for i = 1, 5000 do all[i % 100] = all[i % 100] or text(i) S[i] = all[i % 100] end end
    function check() for i = 1, 100 do assert(S[i] == text(i)) end return #S end`;
  const call = await load(keeping({ lua }));
  await call('make');
  expect((await saveAndRestore(loader)).length).toBeLessThan(51 * 21_000);
  expect(await call('check')).toBe(5000);
});

test('a JavaScript state of any kind either restores, or is listed in failed', async () => {
  const { loader, load } = createWorld(JS, undefined, { limits: { ...AMPLE.limits, memoryMb: 3 } });
  // The top-level code takes 2 MB, which the plugin frees and a restore does not.
  const js = `let ballast = new Uint8Array(2 << 20);
    const KINDS = { date: (i) => new Date(i), bigint: (i) => 2n ** 62n + BigInt(i), shape: (i) => ({ [i]: i }), map: () => new Map(),
      bytes: () => new Uint8Array(0), bare: (i) => ({ __proto__: null, i }), same: () => 2n ** 62n };
    export function make(kind, count) { ballast = S = undefined; S = Array.from({ length: count }, (_, i) => KINDS[kind](i)); }`;
  const call = await load(keeping({ js }));
  const bytesEach = { date: 90, bigint: 34, shape: 178, map: 154, bytes: 258, bare: 90 };
  for (const [kind, size] of Object.entries(bytesEach)) {
    await call('make', kind, Math.round(1.15e6 / size));
    expect([kind, (await loader.save()).failed.length]).toEqual([kind, 1]);
    await call('make', kind, Math.round(0.75e6 / size));
    await saveAndRestore(loader);
  }
  await call('make', 'same', 50_000);
  await saveAndRestore(loader);
});

test.each([
  [JS, 'save', ''],
  [JS, 'reload', 'get first() { return 1; },'],
  [NODE, 'save', ''],
  [NODE, 'reload', ''],
  [WORKERS[3], 'save', ''],
])('what only JavaScript has is kept or logged (%#)', async (target, step, first) => {
  const { loader, load, messages } = createWorld(target);
  const js = `export function make() { const buffer = new ArrayBuffer(8);
      S = { ${first} bare: { __proto__: null, x: 1 }, queue: new (class extends Array {})(), a: new Uint8Array(buffer), b: new Int32Array(buffer),
        keyed: Object.defineProperty({}, ${first ? 'Symbol()' : "'k'"}, { value: 1, enumerable: ${Boolean(first)} }), get getter() { return 1; } }; }
    export const bare = () => [Object.getPrototypeOf(S.bare), S.bare.x];`;
  const call = await load(keeping({ js }));
  await call('make');
  await (step === 'save' ? saveAndRestore(loader) : loader.reloadPlugin('test'));
  expect(await call('bare')).toEqual([null, 1]);
  expect(
    messages('warn')
      .flatMap((message) => /onSave, at (\w+, \w+ \w+ \w+)/.exec(message)?.[1] ?? [])
      .sort(),
  ).toEqual([
    'b, shares its buffer',
    `${first ? 'first' : 'getter'}, is a getter`,
    'keyed, has a symbol',
    'queue, is an instance',
  ]);
});
