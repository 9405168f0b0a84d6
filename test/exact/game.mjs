// A small game with mods in three languages. It imports nothing, so it runs alike in the tests, in another process and in a page.

const LUA = `
local kept, handlers, undos, stops, timers = {}, {}, {}, {}, {}
local log, total = {}, 0
local function note(what) total = total + math.random(100); log[#log % 20 + 1] = what .. total .. ":" .. os.clock() end
local dice = coroutine.wrap(function() local n = 0 while true do n = n + math.random(6) coroutine.yield(n) end end)
function subscribe(handler) handlers[#handlers % 4 + 1] = handler end
function counter() local n = 0 return function() n = n + dice() return n end end
local actions = {
  function(n) kept[n % 6] = world.spawn("lua" .. n) end,
  function(n) local e = kept[n % 6] if e and api.valid(e) then e.hp = e.hp + 1 note(e.pos:length()) end end,
  function(n) for _, handler in ipairs(handlers) do note(tostring(select(2, pcall(handler, n)))) end end,
  function(n) undos[n % 3] = items.add({ name = "item" .. n % 4, use = function(x) note("use") return x + total end }) end,
  function(n) if undos[n % 3] then undos[n % 3]() end end,
  function(n) stops[n % 3] = api.on("hit", function(hit) note(hit.entity.name) end, n % 2 == 0 and { size = n % 3 } or nil) end,
  function(n) if stops[n % 3] then stops[n % 3]() end end,
  function(n) timers[n % 3] = api.set_interval(function() note("tick") end, 10 + n % 40) end,
  function(n) api.clear_interval(timers[n % 3] or 0) end,
  function(n) api.set_timeout(function() for _ = 1, 3 do api.sleep(n % 50) note("step" .. dice()) end end, n % 30) end,
  function(n) api.contribute("menu", { label = "lua" .. n, pick = function() return total end }) end,
  function(n) api.shared.set("lua", n); note(tostring(api.shared.get("js"))) end,
  function(n) collectgarbage() note(Home.name) end,
  function(n) local e = kept[n % 6] if e and api.valid(e) then undos[n % 3] = e:mark("lua" .. n) end end,
}
function act(n) actions[n % #actions + 1](n // 16) return total end
function quest(n) api.sleep(n % 200) note("quest") return { total = total, list = { 1, 2 } } end
function patch(raw) raw.list[1] = total; kept.raw = raw end
function on_save() note("save") api.set_timeout(function() note("late") end, 1) return { total = total } end
function on_load(api, state) total = state and state.total or 0 end
`;

const JS = `
const core = api.plugin('core');
const kept = [], undos = [], stops = [], timers = [], log = [];
let total = 0, next = core.counter(), open;
const note = (what) => { total += Math.floor(Math.random() * 100); log[total % 20] = what + total + ':' + performance.now(); };
const sleep = (ms) => api.sleep(ms);
const actions = [
  (n) => { kept[n % 6] = world.spawn('js' + n); },
  (n) => { const e = kept[n % 6]; if (e && api.valid(e)) { e.hp++; note(e.pos.length()); } },
  (n) => core.subscribe((x) => { note('told'); return x + n; }),
  (n) => { note(next()); if (n % 5 === 0) next = core.counter(); },
  (n) => { undos[n % 3] = items.add({ name: 'item' + (n % 4), use: (x) => { note('use'); return x + total; } }); },
  (n) => undos[n % 3]?.(),
  (n) => { stops[n % 3] = api.on('hit', async (hit) => { await sleep(n % 20); note(hit.size); }, { size: [0, n % 3] }); },
  (n) => stops[n % 3]?.(),
  (n) => { timers[n % 3] = setInterval(() => note('tick'), 10 + (n % 40)); },
  (n) => clearInterval(timers[n % 3]),
  (n) => void (async () => { for (let step = 0; step < 3; step++) { await sleep(n % 50); note('step'); } })(),
  (n) => api.contribute('menu', { label: 'js' + n, pick: () => total }),
  (n) => { api.shared.set('js', n); note(new URL('https://example.com/' + n).pathname); },
  () => void import('./late.js').then(({ late }) => note(late())),
  (n) => { try { world.spawn(n); } catch (error) { note(error.message); } },
];
export function act(n) { actions[n % actions.length](n >> 4); return total; }
export async function quest(n) { await (open ??= sleep(n % 200).then(() => { open = undefined; })); note('quest'); return { total }; }
export function patch(raw) { raw.list.push(total); kept.raw = raw; }
export async function onSave() { note('save'); items.add({ name: 'saving', use: () => 0 }); return { total }; }
export function onLoad(api, state) { total = state?.total ?? 0; }
`;

export const WAT = `(module
  (import "env" "banner" (func $banner (param i32)))
  (memory (export "memory") 1)
  (data (i32.const 16) "some data")
  (global $total (mut i32) (i32.const 1))
  (func (export "act") (param $n i32) (result i32)
    (global.set $total (i32.add (i32.mul (global.get $total) (i32.const 31)) (local.get $n)))
    (if (i32.eqz (i32.rem_u (local.get $n) (i32.const 16))) (then (drop (memory.grow (i32.const 1)))))
    (if (i32.eqz (i32.rem_u (local.get $n) (i32.const 5))) (then (call $banner (local.get $n))))
    (i32.store (i32.sub (i32.mul (memory.size) (i32.const 65536)) (i32.const 8)) (global.get $total))
    (global.get $total)))`;

export const bundles = (wasm) => [
  { name: 'core-v1.0.0.lua', files: { 'main.lua': LUA, 'config.toml': 'permissions = ["shared"]' } },
  {
    name: 'addon-v1.0.0.js',
    files: {
      'main.js': JS,
      'late.js': 'let n = 0; export const late = () => ++n;',
      'config.toml': 'permissions = ["shared"]\n[depends]\ncore = "^1.0.0"',
    },
  },
  { name: 'numbers-v1.0.0.wasm', files: { 'main.wasm': new Uint8Array(wasm) } },
];

function newClock(time) {
  const timers = new Set();
  return {
    now: () => time,
    schedule(callback, ms) {
      const timer = { callback, due: time + ms };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    advance(ms) {
      time += ms;
      for (const timer of [...timers]) if (timer.due <= time && timers.delete(timer)) timer.callback();
    },
  };
}

/** `library` has plugbay's exports and its managers. `world` is the game's own part of a save. */
export function newGame(library, world = { time: 1000, entities: [] }, options = {}) {
  const { SimpleLoader, LuaManager, JsManager, WasmManager, fn, record, live } = library;
  class Vec {
    constructor(x, y) {
      Object.assign(this, { x, y });
    }
  }
  class Entity {
    constructor(fields) {
      Object.assign(this, { hp: 1, isGone: false, ...fields });
    }
    get pos() {
      return new Vec(this.hp, this.id ?? 0);
    }
  }
  class Place {
    name = 'home';
  }
  const entities = world.entities.map((fields) => new Entity(fields));
  const applied = new Map();
  const errors = [];
  const clock = newClock(world.time);
  const grants = { grants: ['shared'] };
  const loader = new SimpleLoader({
    exactSaves: true,
    deterministic: { seed: 7 },
    clock,
    limits: { timeoutMs: 60_000 },
    plugins: { core: grants, addon: grants },
    log: ({ level, message }) => level !== 'debug' && errors.push(message),
    ...options,
  });
  const register = (call, key, value) =>
    call.effect(
      () => {
        applied.set(key, value);
        return () => applied.delete(key);
      },
      { key },
    );
  loader.context((context) => {
    const length = 'function Vec:length() return self.x + self.y end';
    context.registerManager(new LuaManager({ prelude: `Vec = {} Vec.__index = Vec ${length}` }));
    context.registerManager(new JsManager({ prelude: 'class Vec { length() { return this.x + this.y; } }' }));
    context.registerManager(new WasmManager());
    context.registerNamespace('world');
    context.registerNamespace('items');
    context.registerClass(Vec, { name: 'Vec', fields: ['x', 'y'], copy: ({ x, y }) => new Vec(x, y), guest: 'Vec' });
    context.registerClass(Place, { name: 'Place', fields: ['name'] });
    context.registerClass(Entity, {
      name: 'Entity',
      fields: { name: 'string', hp: { type: 'i32', write: true }, pos: Vec },
      methods: {
        mark: {
          inputs: ['string'],
          output: 'function',
          replay: true,
          call(entity, text) {
            entity.isMarked = true;
            return register(this, `mark ${entity.id}`, text);
          },
        },
      },
      valid: ({ isGone }) => !isGone,
      id: ({ id }) => id,
      find: (id) => (entities[id]?.isGone ? undefined : entities[id]),
    });
    context.registerValue('Home', new Place());
    const spawn = (name) => entities[entities.push(new Entity({ id: entities.length, name })) - 1];
    context.registerFunction('world.spawn', spawn, { inputs: ['string'], output: Entity });
    context.registerFunction(
      'items.add',
      function ({ name, use }) {
        return register(this, name, use);
      },
      { inputs: [record({ name: 'string', use: fn(['i32'], 'i32') })], output: 'function', replay: true },
    );
    context.registerFunction(
      'banner',
      function (number) {
        register(this, 'banner', number);
      },
      { replay: true },
    );
    context.registerEvent('hit', { filters: { size: ({ size }) => size } });
    context.registerExtensionPoint('menu', { functions: 'keep' });
    context.registerRequest('act', { inputs: ['i32'], output: 'i32' });
    context.registerRequest('quest', { optional: true });
    context.registerRequest('patch', { optional: true });
  });
  const answers = (all) => all.map(({ ok, value, error }) => (ok ? value : error.message));
  const moves = [
    (n) => answers(loader.callRequest('act', [n])),
    (n) => answers(loader.callRequest('act', [n])),
    (n) => answers(loader.callRequest('act', [n])),
    (n) => clock.advance((n % 60) + 0.1),
    (n) => void loader.parCallRequest('quest', [n]),
    (n) => {
      const entity = entities[n % entities.length];
      if (entity && !entity.isGone) loader.emit('hit', { entity, size: n % 3 });
    },
    (n) => {
      const entity = entities[n % entities.length];
      if (entity && !entity.isMarked) entity.isGone = true;
    },
    (n) => [...applied].sort().map(([key, value]) => [key, typeof value === 'function' ? value(n) : value]),
    () => loader.extensions('menu').map(({ item }) => [item.label, item.pick()]),
    () => answers(loader.callRequest('patch', [live({ list: [1] })])),
  ];
  /** Gives all that the game has seen of the mods in one frame, with their digest. */
  function frame([move, n]) {
    const seen = moves[move % moves.length](n);
    const checkpoint = loader.checkpoint();
    const digest = checkpoint.digest();
    checkpoint.release();
    return JSON.stringify([seen, digest, errors.splice(0)]);
  }
  return {
    loader,
    clock,
    errors,
    entities,
    frame,
    world: () => JSON.parse(JSON.stringify({ time: clock.now(), entities })),
  };
}

/** Starts from a save, and plays on. */
export async function join(library, { wasm, world, bytes, frames }) {
  const game = newGame(library, world);
  const { continued } = await game.loader.loadPlugins(bundles(wasm), { restore: new Uint8Array(bytes), exact: true });
  const seen = frames.map(game.frame);
  await game.loader.stop();
  return { continued: continued.map(({ id }) => id), seen };
}
