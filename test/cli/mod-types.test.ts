import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lacks, ROOT, workspace } from '../support/command.js';
import { errorsIn, luaWarningsIn } from '../support/type-checkers.js';

const HOST = `import { defineEvent, dictionary, fn, list, oneOf, optional, record } from ${JSON.stringify(`${ROOT}dist/index.js`)};
import { JsManager } from ${JSON.stringify(`${ROOT}dist/js.js`)};
import { LuaManager } from ${JSON.stringify(`${ROOT}dist/lua.js`)};
class Vec2 { constructor(x, y) { this.x = x; this.y = y; } }
class Tint {}
class Entity { hp = 5; pos = new Vec2(0, 0); tint = Object.assign(new Tint(), { red: 1 }); constructor(name) { this.name = name; } damage() {} }
const Stats = record({ kills: 'u32', byKind: dictionary(oneOf('orc', 'elf'), 'u32') });
export const declarations = {
  lua: \`---@class Vec2
---@field x number
---@operator add(Vec2): Vec2
Vec2 = {}
---@return number
function Vec2:length() end
---@param value number
---@param most number
---@return number
function clamp(value, most) end\`,
  js: \`declare class Vec2 { x: number; y: number; add(other: Vec2): Vec2; length(): number }
declare function clamp(value: number, most: number): number;
declare module 'game/dice' { export function roll(sides: number): number; }\`,
};
export default (ctx) => {
  ctx.registerManager(new LuaManager({ prelude: \`Vec2 = {} Vec2.__index = Vec2 Tint = { dim = print } Tint.__index = Tint clamp = math.min
    function Vec2.__add(a) return a end function Vec2:length() return 0 end\`, modules: { 'game.dice': 'return { roll = math.abs }' } }));
  ctx.registerManager(new JsManager({ prelude: \`class Vec2 { add() { return this; } length() { return 0; } } class Tint { dim() {} }
    var clamp = Math.min;\`, modules: { 'game/dice': 'export const roll = Math.abs;' } }));
  ctx.registerClass(Vec2, { fields: { x: 'f64', y: 'f64' }, copy: ({ x, y }) => new Vec2(x, y), guest: 'Vec2' });
  ctx.registerClass(Tint, { fields: { red: 'u8' }, copy: () => new Tint(), guest: 'Tint' });
  ctx.registerClass(Entity, {
    fields: { name: 'string', hp: { type: 'i32', write: true }, pos: { type: Vec2, write: true }, tint: Tint },
    methods: { damage: { inputs: ['i32'] } },
    construct: { inputs: ['string'] },
  });
  ctx.registerNamespace('world');
  ctx.registerFunction('world.all', () => [new Entity('a')], { inputs: [], output: list(Entity) });
  ctx.registerFunction('world.group', (members) => {}, { inputs: [list(Entity)] });
  ctx.registerFunction('world.each', (visit) => {}, { inputs: [fn([Entity, 'u32'])] });
  ctx.registerFunction('world.dice', () => (sides) => sides, { inputs: [], output: fn(['u8'], 'u8') });
  ctx.registerFunction('world.stats', () => ({ kills: 1, byKind: {} }), { inputs: [], output: Stats });
  ctx.registerFunction('world.report', (stats) => {}, { inputs: [Stats] });
  ctx.registerEvent(defineEvent('died', {
    type: record({ entity: Entity, cause: 'string?' }), answer: 'bool?', from: 'host', description: 'A death.\\n@x */',
    filters: { name: (event) => event.entity.name, entity: (event) => event.entity },
  }));
  ctx.registerEvent('scored', { type: record({ points: 'i32' }) });
  ctx.registerEvent('tick');
  ctx.registerExtensionPoint('recipes', {
    type: record({ name: 'string', kind: oneOf('food', 'tool'), needs: list('string'), onCraft: optional(fn([Entity], 'bool')) }),
  });
  ctx.registerExtensionPoint('tips', { type: record({ text: 'string', at: optional(Vec2) }) });
};`;

const MANIFEST = String.raw`[config.properties]
speed = { type = "number", default = 1, description = "How fast. */ x\n@field y\nerror()" }
mode = { enum = ["easy", "hard"], default = "easy" }
motto = { type = "string" }
"odd\"\n]]" = { enum = [9007199254740993] }`;

const RIGHT = {
  lua: `---@alias (partial) plugbay.OtherEvent "weather:rain"
local dice = require("game.dice")
---@param event plugbay.events.died
local function mourn(event) print(event.entity.name) end
api.on("died", mourn)
api.on("died", function(event) return event.entity.hp < 0 and event.cause == "fire" end, { name = { "orc", "elf" } })
api.on("died", function() end, { name = "orc", entity = Entity("orc") })
api.on("scored", function(event) print(event.points + dice.roll(6)) end)
api.on("tick", function(data) print(data and data.anything) end)()
api.on("mine", function(data) print(data.anything) end)
api.on("weather:rain", print)
api.on(api.config.motto or tostring(1), function(data) print(data.anything) end)
api.emit("mine", { anything = 1 })
api.emit("scored", { points = 1 })
api.emit("tick")
world.each(function(entity, index) entity:damage(index) end)
world.each(function(entity) return entity.hp end)
for _, entity in ipairs(world.all()) do
  entity.pos = entity.pos + entity.pos
  entity.pos = { x = clamp(entity.pos:length(), api.config.speed * 2), y = 0 }
  entity.tint:dim(Tint.black)
  api.contribute("tips", { text = entity.name, at = entity.pos })
end
world.group({ Entity("orc"), world.all()[1] })
world.group(world.all())
world.report(world.stats())
world.report({ kills = world.dice()(6), byKind = { orc = 1 } })
api.contribute("recipes", { name = "pie", kind = "food", needs = {}, onCraft = function(entity) return entity.hp > 0 end })
api.contribute("recipes", { name = "axe", kind = "tool", needs = { "wood" } })
---@type plugbay.Plugin
return { on_config = function(config) print(config.mode == "easy") end }`,
  ts: `import { roll } from 'game/dice';
declare global { namespace Plugbay { interface OtherEvents { 'weather:rain': true } } }
const mourn = (event: Plugbay.Events['died']['data']) => console.log(event.entity.name);
api.on('died', mourn);
api.on('died', (event) => event.entity.hp < 0 && event.cause === 'fire', { name: ['orc', 'elf'] });
api.on('died', async () => {}, { name: 'orc', entity: new Entity('orc') });
api.on('scored', ({ points }) => points + roll(6));
api.on('tick', (data) => data?.anything)();
api.on('mine', (data) => data.anything);
api.on('weather:rain', () => {});
api.on(api.config.motto ?? String(1), (data) => data.anything);
api.emit('mine', { anything: 1 });
api.emit('scored', { points: 1 });
api.emit('tick');
world.each((entity, index) => entity.damage(index));
for (const entity of world.all()) {
  entity.pos = entity.pos.add(entity.pos);
  entity.pos = { x: clamp(entity.pos.length(), api.config.speed * 2), y: 0 };
  entity.tint.dim(Tint.black);
  api.contribute('tips', { text: entity.name, at: entity.pos });
}
const unknown: unknown = new Entity('orc');
if (unknown instanceof Entity) world.group([unknown, ...world.all()]);
world.report(world.stats());
world.report({ kills: world.dice()(6), byKind: { orc: 1 } });
const needs = ['wood'] as const;
api.contribute('recipes', { name: 'pie', kind: 'food', needs: [], onCraft: (entity) => entity.hp > 0 });
api.contribute('recipes', { name: 'axe', kind: 'tool', needs });
export default { onConfig: (config) => console.log(config.mode === 'easy') } satisfies Plugbay.Plugin;`,
};

/** Each mistake in Lua, and in TypeScript. */
const MISTAKES = [
  ['world.each(function(e) print(e.health) end)', 'world.each((e) => e.health);'],
  ['world.each(function(e, index) e:damage(e.name) end)', 'world.each((e) => e.damage(e.name));'],
  ['world.dice()("six")', "world.dice()('six');"],
  ['api.on("deid", function() end)', "api.on('deid', () => {});"],
  ['api.on("killed", function() end)', "api.on('killed', () => {});"],
  ['api.emit("scoerd", { points = 1 })', "api.emit('scoerd', { points: 1 });"],
  ['api.emit("died", {})', "api.emit('died', { entity: new Entity('a') });"],
  ['api.on("died", function(event) print(event.entty) end)', "api.on('died', (event) => event.entty);"],
  ['api.on("died", function(event) print(event.entity.health) end)', "api.on('died', (event) => event.entity.health);"],
  ['api.on("died", function() return "yes" end)', "api.on('died', () => 'yes');"],
  ['api.on("died", function() end, { nmae = "orc" })', "api.on('died', () => {}, { nmae: 'orc' });"],
  ['api.emit("scored", { points = "many" })', "api.emit('scored', { points: 'many' });"],
  ['api.emit("scored", {})', "api.emit('scored', {});"],
  ['for _, e in ipairs(world.all()) do print(e.health) end', 'for (const e of world.all()) e.health;'],
  ['print(world.all().hp)', 'world.all().hp;'],
  ['world.group({ "orc" })', "world.group(['orc']);"],
  ['print(api.config.sped)', 'api.config.sped;'],
  ['Entity("a"):damage(api.config.mode)', "new Entity('a').damage(api.config.mode);"],
  ['api.contribute("recipe", { text = "a" })', "api.contribute('recipe', { text: 'a' });"],
  [
    'api.contribute("recipes", { name = "a", kind = "fod", needs = {} })',
    "api.contribute('recipes', { name: 'a', kind: 'fod', needs: [] });",
  ],
  [
    'api.contribute("recipes", { name = "a", kind = "food" })',
    "api.contribute('recipes', { name: 'a', kind: 'food' });",
  ],
  ['api.contribute("tips", { text = 1 })', "api.contribute('tips', { text: 1 });"],
  ['api.contribute("tips", { text = "a", ta = 1 })', "api.contribute('tips', { text: 'a', ta: 1 });"],
  [
    'api.contribute("recipes", { name = "a", kind = "food", needs = {}, onCraft = function(e) return e.hp end })',
    "api.contribute('recipes', { name: 'a', kind: 'food', needs: [], onCraft: (e) => e.hp });",
  ],
  ['Entity(1)', 'new Entity(1);'],
  ['print(Entity("a").pos:lenght())', "new Entity('a').pos.lenght();"],
  ['clamp("a", 1)', "clamp('a', 1);"],
];

/** Writes the types into a bundle that has the right mod as its main file, and the mistakes beside it. */
async function typedBundle(format, ending) {
  const bundle = `mod-v1.0.0.${format}`;
  const wrong = MISTAKES.map(([lua, ts]) => (format === 'lua' ? lua : ts)).join('\n');
  const space = workspace({
    'host.mjs': HOST,
    [`${bundle}/config.toml`]: MANIFEST,
    [`${bundle}/main.${ending}`]: RIGHT[ending],
    [`${bundle}/wrong.${ending}`]: wrong,
  });
  await space.plugbay('types', bundle, '--host', 'host.mjs', '--out', bundle);
  const expected = MISTAKES.map((_, index) => `wrong.${ending}:${index + 1}`);
  return { ...space, bundle, inside: join(space.folder, bundle), expected };
}

test('tsc finds each mistake in a mod, and nothing in a right one', async () => {
  const { inside, expected } = await typedBundle('js', 'ts');
  const found = errorsIn(inside, ['plugbay.d.ts', 'main.ts', 'wrong.ts'], { lib: ['lib.es2022.d.ts'] });
  expect([...new Set(found)]).toEqual(expected);
});

test.skipIf(lacks('lua-language-server'))(
  'the Lua language server finds each mistake in a mod, and nothing in a right one',
  { tags: 'system' },
  async () => {
    const { inside, expected } = await typedBundle('lua', 'lua');
    expect(luaWarningsIn(inside).sort()).toEqual(expected.sort());
  },
);

test.each([
  ['lua', 'lua'],
  ['js', 'ts'],
])('the right %s mod runs', async (format, ending) => {
  const { json, bundle } = await typedBundle(format, ending);
  expect(await json('check', bundle, '--host', 'host.mjs')).toMatchObject({ ok: true });
});

test('without a bundle, a mod may emit any name that is not registered, and has any settings', async () => {
  const { plugbay, folder } = workspace({
    'host.mjs': HOST,
    'a.ts': "api.emit('mine', api.config.anything);\napi.emit('scored', {});",
  });
  await plugbay('types', '--host', 'host.mjs');
  expect(errorsIn(folder, ['plugbay.d.ts', 'a.ts'], { lib: ['lib.es2022.d.ts'] })).toEqual(['a.ts:2']);
});

test('warns of declarations for no known language, and keeps the others', async () => {
  const { plugbay, folder } = workspace({
    'host.mjs': "export const declarations = { lua: 'GRAVITY = 9', luau: 'x' }; export default () => {};",
  });
  expect((await plugbay('types', '--host', 'host.mjs')).stderr).toMatch(/under the keys lua and js/);
  expect(readFileSync(join(folder, 'plugbay.d.lua'), 'utf8')).toContain('\nGRAVITY = 9');
});
