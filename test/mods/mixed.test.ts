import fc from 'fast-check';
import { expect, test } from 'vitest';
import { manualClock } from '../support/clocks.js';
import { FENGARI, JS, LUA, sleep, WORKERS } from '../support/host.js';
import { alive, createWorld } from '../support/world.js';

const IDS = ['a', 'b', 'c'];
const mod = (id, isBroken) => ({
  toml: id === 'a' ? '' : 'optional_depends.a = "1"',
  lua: `local kept = {} function on_save() return kept end function on_load(_, state) kept = state or {} end
    items.register { name = "potion", by = "${id}", use = function(e) kept[#kept + 1] = e end }
    function on_health() return ${!isBroken} end
    function hold(x) kept[#kept + 1] = x end function forget() kept = {} end
    function visit() world.each(function(e) e.hp = e.hp + 1 end) end
    function listen() on(function(e) hold(e) return e end) end
    function pass() api.plugin("a").hold(function() return #kept end) end
    function poke() for _, x in ipairs(kept) do if type(x) == "function" then pcall(x) end end end
    function nap(e) api.sleep(10) e:damage(1) end function spin() while true do end end`,
  js: `let kept = []; export const onSave = () => kept, onHealth = () => ${!isBroken};
    function init(state) { kept = state ?? []; host.items.register({ name: "potion", by: "${id}", use(e) { kept.push(e); } }); }
    export function hold(x) { kept.push(x); } export function forget() { kept = []; }
    export function visit() { host.world.each((e) => { e.hp++; }); }
    export function listen() { host.on((e) => { hold(e); return e; }); }
    export const pass = () => api.plugin("a").hold(() => kept.length);
    export async function poke() { for (const x of kept) if (typeof x === "function") try { await x(); } catch {} }
    export async function nap(e) { await api.sleep(10); e.damage(1); } export function spin() { for (;;); }`,
});
const EXPECTED = /^(NOT_LOADED|STALE_OBJECT|ABORTED|UNHEALTHY|TIMEOUT|DEPENDENCY_FAILED|SCRIPT_ERROR)$/;

test.each(
  [LUA, FENGARI, JS, WORKERS[0], WORKERS[2]].flatMap((target) =>
    (target.isolation ? [1] : [1, 2, 3]).map((seed) => ({ ...target, seed })),
  ),
)('calls, callbacks, reloads and faults in $name leave nothing behind (seed $seed)', async (target) => {
  const dice = fc.sample(fc.noBias(fc.nat(999)), { seed: target.seed, numRuns: 2000 });
  const random = () => dice.pop() / 1000;
  const clock = manualClock();
  const callbacks = [];
  const refs = [];
  const pick = (list) => list[Math.floor(random() * list.length)];
  const register = (context) =>
    context.registerFunction('on', (fn) => void callbacks.push(fn), { inputs: ['function'] });
  const world = createWorld(target, register, { clock });
  const { loader, entities, items } = world;
  const paths = Object.fromEntries(IDS.map((id) => [id, world.write(id, mod(id))]));
  const fresh = () => refs.push(new WeakRef(world.spawn('orc'))) && entities.at(-1);
  const call = (id, name, args, options) => loader.getPlugin(id).callFunctionAsync(name, args, options);
  const reload = (id, isBroken) => world.write(id, mod(id, isBroken)) && loader.reloadPlugin(id);
  const check = (error) => expect(error.code, error.message).toMatch(EXPECTED);
  const steps = [
    ...['hold', 'hold', 'forget', 'visit', 'listen', 'poke'].map((name) => (id) => call(id, name, [fresh()])),
    (id) => id === 'a' || call(id, 'pass', []),
    (id) => void call(id, 'nap', [fresh()]).catch(check),
    () => clock.advance(10) ?? sleep(1),
    () => pick(callbacks)?.async(fresh()),
    () => pick(callbacks)?.release(),
    () => items.get('potion')?.use.async(fresh()),
    () => entities.splice(0, 3).map((entity) => entity.destroy()),
    (id) => reload(id, random() < 0.4),
    (id) => random() < 0.3 && call(id, 'spin', [], { timeoutMs: 1 }),
  ];
  await loader.loadPlugins(Object.values(paths));
  for (let round = 0; round < (target.isolation ? 80 : 200); round++) {
    const id = pick(IDS);
    const isLoaded = loader.getPlugin(id).state === 'loaded';
    await (async () => (isLoaded ? pick(steps)(id) : reload(id)))().catch(check);
    expect(items.get('potion')?.by).toBe(loader.plugins.findLast(({ state }) => state === 'loaded')?.info.bundle.id);
  }
  await loader.stop();
  entities.length = 0;
  expect([items.size, clock.timers.size, callbacks.filter((callback) => callback.alive)]).toEqual([0, 0, []]);
  expect([refs.length > 20, (await alive(refs)).filter(Boolean)]).toEqual([true, []]);
});
