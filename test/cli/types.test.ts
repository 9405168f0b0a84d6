import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, workspace } from '../support/command.js';
import { createHost } from '../support/host.js';
import { errorsIn } from '../support/type-checkers.js';

const HOST = `import { z } from ${JSON.stringify(`${ROOT}node_modules/zod/index.js`)};
export default (ctx) => {
  ctx.registerFunction('add', (left, right) => left + right, { inputs: ['i32', 'i32?'], output: 'i32', description: 'Adds. */ oops\\n@param x\\nerror()' });
  ctx.registerFunction('find', async (query) => 1, { inputs: [z.object({ kind: z.enum(['orc', 'e"lf']), tags: z.array(z.string()).optional() })], output: 'i64' });
  ctx.registerFunction('delete', (end) => {}, { inputs: ['bytes'], permission: 'files' });
  ctx.registerFunction('odd"name\\n', () => {});
  ctx.registerFunction('lookUp', (_, arg3) => {}, { inputs: ['any', 'any', z.looseObject({ a: z.number() })], output: z.string().optional() });
  ctx.registerRequest('damage', { inputs: ['i32', 'string'], output: 'i32' });
  ctx.registerRequest('end', { optional: true });
  ctx.registerExtensionPoint('tools', { type: z.object({ title: z.string() }) });
};`;

const RIGHT = `export default {
  async onLoad(given) {
    const id: bigint = await find({ kind: 'e"lf' });
    given.host.delete(api.readFile('a'));
    api.host['odd"name\\n'](1, 2);
    new TextDecoder().decode(new TextEncoder().encode(lookUp(1, performance.now(), { a: 1, b: 2 })));
    api.contribute('tools', { title: \`\${id}\` });
    console.log(setTimeout(() => api.emit('x'), 1));
    const url: URL = new URL(navigator.userAgent, self.crypto.randomUUID());
    const signal: AbortSignal = new AbortController().signal;
    new MessageChannel().port1.addEventListener(url.href, (event: Event) => event.preventDefault(), { signal });
  },
  damage: (amount, kind) => add(amount) + kind.length,
  helper() {},
} satisfies Plugbay.Plugin;`;

const WRONG = [
  "add('1');",
  'add(1, 2, 3);',
  'lookUp(1, 2, { a: 1 }).length;',
  "find({ kind: 'troll' });",
  "const notAwaited: bigint = find({ kind: 'orc' });",
  "api.contribute('tool', { title: '' });",
  "api.contribute('tools', { title: 1 });",
  'api.readfile("a");',
  "export const damage: Plugbay.Requests['damage'] = () => 'much';",
  'export default {} satisfies Plugbay.Plugin;',
];

test.each([[['lib.es2022.d.ts']], [['lib.es2022.d.ts', 'lib.dom.d.ts']]])(
  'a right plugin compiles and each wrong line does not, with %j',
  async (lib) => {
    const { plugbay, folder } = workspace({ 'host.mjs': HOST, 'right.mts': RIGHT, 'wrong.mts': WRONG.join('\n') });
    await plugbay('types', '--host', 'host.mjs');
    expect(errorsIn(folder, ['plugbay.d.ts', 'right.mts', 'wrong.mts'], { lib })).toEqual(
      WRONG.map((_, index) => `wrong.mts:${index + 1}`),
    );
  },
);

test("the declared api has the real one's members, and without globals declares none", async () => {
  const { plugbay, folder } = workspace({
    'same.mts': `import type { PluginApi } from ${JSON.stringify(`${ROOT}dist/types/src/index.js`)};
      declare const real: PluginApi; export const declared: Plugbay.Api = real; export const back: keyof Plugbay.Api = '' as keyof PluginApi;
      api;`,
  });
  await plugbay('types', '--no-globals');
  expect(errorsIn(folder, ['plugbay.d.ts', 'same.mts'])).toEqual(['same.mts:3']);
});

test('the Lua annotations are Lua, and name just what a plugin finds in api', async () => {
  const { plugbay, folder } = workspace({ 'host.mjs': HOST });
  await plugbay('types', '--host', 'host.mjs', '--out', 'types');
  const text = readFileSync(join(folder, 'types/plugbay.d.lua'), 'utf8');
  const functions = Object.fromEntries(
    ['add', 'lookUp', 'find', 'delete', 'odd"name\n'].map((name) => [name, () => {}]),
  );
  const plugin = await createHost(undefined, { functions }).load({
    files: { 'meta.txt': text },
    lua: `local function names(t, prefix, found)
        for key, value in pairs(t) do
          if type(value) == "function" then found[prefix .. key] = true elseif type(value) == "table" then names(value, key .. ".", found) end
        end
        return found
      end
      function both() local env = {} assert(load(api.read_text("meta.txt"), "meta", "t", env))() return { names(env.api, "", {}), names(api, "", {}) } end`,
  });
  const [declared, real] = plugin.callFunction('both');
  expect({ ...declared, 'host.sleep': true }).toEqual(real);
  expect(text).toContain(
    '--- param x\n--- error()\n---@param left integer\n---@param right? integer|nil\n---@return integer\nfunction add(left, right) end',
  );
  expect(text).toContain('---@class plugbay.find.query\n---@field kind "orc"|"e\\034lf"\n---@field tags? string[]\n');
  expect(text).toContain(
    '---@field damage fun(arg1: integer, arg2: string): integer\n---@field ["end"]? fun(...: any): any',
  );
});

const GAME = String.raw`import { optional } from ${JSON.stringify(`${ROOT}dist/index.js`)};
class Vec2 {} class Box {} class Plugin {} class Odd {}
class Entity { damage(amount) {} async speak(line) {} get trap() { throw new Error('ran'); } }
class Boss extends Entity {} class Minion extends Entity {}
export default (ctx) => {
  ctx.registerClass(Boss, { fields: { phase: 'u8' } });
  ctx.registerClass(Vec2, { fields: { x: 'f64', y: 'f64', z: 'f64?' }, copy: () => new Vec2() });
  ctx.registerClass(Box, { fields: { low: Vec2 }, copy: () => new Box() });
  ctx.registerClass(Entity, {
    description: 'A being. */ oops\n@field x\nerror()',
    fields: {
      id: 'u32', hp: { type: 'i32', write: true, description: 'Health.' }, gold: { type: 'i64', write: true, permission: 'bank' },
      pos: { type: Vec2, write: true }, box: optional(Box), target: { type: optional(Entity), write: true }, private: 'bool',
    },
    methods: { damage: { inputs: ['i32'], output: 'bool' }, speak: { inputs: ['string'] }, trap: {}, heal: { inputs: ['u8'], call(entity, points) {} } },
  });
  ctx.registerClass(Plugin, { fields: ['a"\nb'], methods: ['new'] });
  ctx.registerClass(Odd, { name: '1 */ }\nerror()' });
  ctx.registerValue('Team', { RED: 1, names: ['hunter2'], since: new Date(0), ranks: new Map([['a', 1.5]]) });
  ctx.registerNamespace('world', { description: 'The world.\nerror()' });
  ctx.registerNamespace('odd"\n');
  ctx.registerValue('world.king', new Boss());
  ctx.registerFunction('world.spawn', (name, pos) => {}, { inputs: ['string', optional(Vec2)], output: Entity });
  ctx.registerFunction('world.find', () => {}, { inputs: [], output: optional(Minion) });
  ctx.registerFunction('world.each', (visit, done) => {}, { inputs: ['function', 'function?'], output: 'function' });
  ctx.registerFunction('world.map.size', () => {}, { inputs: [], outputs: ['u32', 'string?'] });
  ctx.registerFunction('world.end.slay', (boss) => {}, { inputs: [Boss] });
  ctx.registerFunction('odd"\n.get', () => {}, { inputs: [Plugin], output: Odd });
  ctx.registerFunction('flat.name', () => {});
  ctx.registerRequest('hit', { inputs: [Entity], outputs: ['bool', 'string?'] });
};`;

const MOD = `export default {
  async onLoad(given) {
    const orc: Plugbay.Entity = world.spawn('orc', { x: 1, y: 2 });
    orc.hp += orc.id + Team.RED + Team.since.getTime() + (Team.ranks.get(Team.names[0]) ?? 0);
    orc.pos = { ...orc.pos, x: orc.box?.low.x ?? 0 };
    orc.gold = 5;
    orc.target = given.host.world.king;
    const gold: bigint = orc.gold, isDead: boolean = world.king.damage(world.king.phase);
    const [width, unit]: [number, string?] = world.map.size();
    world.each((entity: Plugbay.Entity) => entity.heal(1))();
    world.end.slay(world.king);
    api.host['flat.name']();
    while (api.valid(orc)) await orc.speak('hi').then(() => api.sleep(10));
    const own: Plugbay.Vec2 = { x: 1, y: 2 };
    own.x = world.find()?.hp ?? 0;
  },
  hit: (entity) => [entity.damage(1)],
} satisfies Plugbay.Plugin;`;

const MISUSES = [
  'world.king.id = 1;',
  "world.king.hp = 'full';",
  'world.king.pos.x = 1;',
  'world.king.box!.low.x = 1;',
  'world.king.secret;',
  "world.king.damage('1');",
  'world.find().hp;',
  "world.spawn('orc', { x: 1 });",
  "world.spawn('orc').phase;",
  "world.end.slay(world.spawn('orc'));",
  "world.end.slay({ ...world.spawn('orc'), phase: 1 });",
  'world.each(1);',
  'world.each();',
  'world.map.size()[2];',
  'Team.GREEN;',
  'api.host.world.king = world.king;',
  'api.host.flat.name();',
  "api.sleep('1');",
  "export const hit: Plugbay.Requests['hit'] = () => true;",
];

test('a mod with objects, callbacks and namespaces compiles, and each misuse does not', async () => {
  const { plugbay, folder } = workspace({
    'host.mjs': GAME,
    'mod.mts': MOD,
    'wrong.mts': MISUSES.join('\n'),
    'native.mts':
      "export const onLoad = ({ host }: Plugbay.Api) => host.world.spawn('orc').hp + host.Team.RED;\nworld;",
  });
  const lib = ['lib.es2022.d.ts'];
  await plugbay('types', '--host', 'host.mjs');
  expect(errorsIn(folder, ['plugbay.d.ts', 'mod.mts', 'wrong.mts'], { lib })).toEqual(
    MISUSES.map((_, index) => `wrong.mts:${index + 1}`),
  );
  expect(readFileSync(join(folder, 'plugbay.d.ts'), 'utf8')).not.toContain('hunter2');
  await plugbay('types', '--host', 'host.mjs', '--no-globals');
  expect(errorsIn(folder, ['plugbay.d.ts', 'native.mts'], { lib })).toEqual(['native.mts:2']);
});

test('the Lua annotations have the classes, and nest their functions as a plugin finds them', async () => {
  const { plugbay, json, folder, write } = workspace({ 'host.mjs': GAME });
  await plugbay('types', '--host', 'host.mjs');
  const text = readFileSync(join(folder, 'plugbay.d.lua'), 'utf8');
  write({
    'a-v1.0.0.lua/meta.txt': text,
    'a-v1.0.0.lua/main.lua': `local function shape(t)
        local found = {}
        for key, value in pairs(t) do
          if type(value) == "function" then found[key] = true elseif type(value) == "table" and key ~= "Team" then found[key] = shape(value) end
        end
        return found
      end
      function hit() end
      function main()
        local env = {} assert(load(api.read_text("meta.txt"), "meta", "t", env))()
        return { { shape(env.api.host), shape(env.world) }, { shape(api.host), shape(world) } }
      end`,
  });
  const [declared, real] = (await json('run', 'a-v1.0.0.lua', '--host', 'host.mjs')).results[0].value;
  expect([declared, real[1].map]).toEqual([real, { size: true }]);
  for (const part of [
    '--- field x\n--- error()\n---@class plugbay.Entity\n---@field id integer Read-only.\n--- Health.\n---@field hp integer\n',
    '---@field pos plugbay.Vec2 A read-only copy: assign the whole field.\n',
    '---@field ["private"] boolean Read-only.\n',
    '---@field heal fun(self: plugbay.Entity, points: integer): any\n',
    '---@class plugbay.Boss: plugbay.Entity\n',
    '---@class plugbay.Vec2\n---@field x number\n',
    '---@type plugbay.Boss\nworld.king = nil\n',
    '---@param pos? plugbay.Vec2|nil\n---@return plugbay.Entity\nfunction world.spawn(name, pos) end',
    '---@param visit function\n---@param done? function|nil\n',
    '---@return integer\n---@return string|nil\nfunction world.map.size() end',
    '---@field hit fun(arg1: plugbay.Entity): boolean, string|nil\n',
  ])
    expect(text).toContain(part);
});
