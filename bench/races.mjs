// The work that plugbay and its peers are compared on. Each race gives its runners: plugbay's first, then the
// peer that the target is set against, then any that are only shown. `target` is the peer's time over plugbay's.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { COMPUTE_RACES, OTHER_ENGINE_RACES } from './compute-races.mjs';
import { DATA_RACES } from './data-races.mjs';
import { DEBUG_RACES } from './debug-races.mjs';
import { DETERMINISM_RACES } from './determinism-races.mjs';
import { EVENT_RACES } from './event-races.mjs';
import { GAME_RACES } from './game-races.mjs';
import { IMAGE_RACES } from './image-races.mjs';
import { OBJECT_RACES } from './object-races.mjs';
import { hasIsolatedVm, isolatedVm, quickjs, wasmoon } from './peers.mjs';
import { PROCESS_RACES } from './process-races.mjs';
import { PROFILE_RACES } from './profile-races.mjs';
import { createLoader, extismEcho, loadPlugin, writeBundle } from './support.mjs';

const add = (a, b) => a + b;
const RECORDS = Array.from({ length: 100 }, (_, id) => ({
  id,
  name: `unit ${id}`,
  x: id + 0.5,
  alive: id % 2 === 0,
  tags: ['a', 'b'],
}));
const HOST_CALLS = 1000;

const LUA = `function sum(a, b) return a + b end function echo(x) return x end
  function out() local n = 0 for i = 1, ${HOST_CALLS} do n = add(n, 1) end return n end`;
const JS = `function sum(a, b) { return a + b; } function echo(x) { return x; } function echoJson(x) { return JSON.stringify(echo(JSON.parse(x))); }
  function out() { let n = 0; for (let i = 0; i < ${HOST_CALLS}; i++) n = add(n, 1); return n; }`;
const SOURCES = { lua: LUA, js: `${JS} export { sum, echo, out };` };

const plugin = (format, source = SOURCES[format]) => loadPlugin(format, source, { functions: { add } });

async function callRunners(format, name, args) {
  const ours = await plugin(format);
  const plugbay = () => ours.callFunction(name, args);
  if (format === 'lua') {
    const fn = (await wasmoon(LUA, { add }, name === 'echo')).global.get(name);
    return { plugbay, wasmoon: () => fn(...args) };
  }
  const peer = await quickjs(JS, { add });
  const fn = name === 'echo' ? peer.withJson('echoJson') : peer.withNumbers(name);
  return { plugbay, 'quickjs-emscripten': () => fn(...args) };
}

async function againstIsolate(name, args) {
  const ours = await plugin('js');
  const fn = isolatedVm(JS, { add })(name);
  return { plugbay: () => ours.callFunction(name, args), 'isolated-vm': () => fn(...args) };
}

async function extism(size) {
  const data = await extismEcho();
  const input = 'x'.repeat(size);
  const ours = await plugin('wasm', data);
  const peer = await (await import('@extism/extism')).default({ wasm: [{ data }] });
  const call = async () => {
    const text = (await peer.call('echo', input)).text();
    await peer.reset();
    return text;
  };
  return { plugbay: () => ours.callFunction('echo', [input]), '@extism/extism': call };
}

async function hundredNodePlugins() {
  const { createHooks } = await import('hookable');
  const { SyncHook } = (await import('tapable')).default;
  const loader = createLoader();
  const hooks = createHooks();
  const tap = new SyncHook(['state']);
  loader.context((context) => context.registerRequest('tick'));
  const source = 'export function tick(state) { state.n++; }';
  await loader.loadPlugins(Array.from({ length: 100 }, (_, n) => writeBundle(`p${n}`, 'node', source)));
  for (let n = 0; n < 100; n++) {
    const { tick } = await import(`data:text/javascript,${source}/*${n}*/`);
    hooks.hook('tick', tick);
    tap.tap(`p${n}`, tick);
  }
  const counting = (ask) => () => {
    const state = { n: 0 };
    const pending = ask(state);
    return pending instanceof Promise ? pending.then(() => state.n) : state.n;
  };
  return {
    plugbay: counting((state) => loader.callRequest('tick', [state])),
    hookable: counting((state) => hooks.callHook('tick', state)),
    tapable: counting((state) => tap.call(state)),
  };
}

function loads(format) {
  const source = format === 'lua' ? 'function sum(a, b) return a + b end' : 'function sum(a, b) { return a + b; }';
  const paths = Array.from({ length: 100 }, (_, n) =>
    writeBundle(`p${n}`, format, format === 'js' ? `export ${source}` : source),
  );
  async function plugbay() {
    const loader = createLoader();
    await loader.loadPlugins(paths);
    return loader.plugins.map((each) => each.callFunction('sum', [1, 2]));
  }
  const one = async () =>
    (format === 'lua' ? (await wasmoon(source)).global.get('sum') : (await quickjs(source)).withNumbers('sum'))(1, 2);
  return { plugbay, [format === 'lua' ? 'wasmoon' : 'quickjs-emscripten']: () => Promise.all(paths.map(one)) };
}

function coldStart() {
  const source = 'function sum(a, b) return a + b end';
  const run = (script) => async () => {
    const child = spawn(process.execPath, ['--input-type=module', '-e', script], {
      cwd: new URL('..', import.meta.url),
    });
    const [result] = await once(child.stdout, 'data');
    child.kill('SIGKILL');
    return String(result);
  };
  return {
    plugbay:
      run(`import { SimpleLoader } from 'plugbay'; import { LuaManager } from 'plugbay/lua'; const loader = new SimpleLoader();
      loader.context((context) => context.registerManager(new LuaManager()));
      console.log(loader.getPluginByBundle(await loader.loadPluginNow(${JSON.stringify(writeBundle('cold', 'lua', source))})).callFunction('sum', [1, 2]));`),
    wasmoon: run(
      `import { LuaFactory } from 'wasmoon'; const lua = await new LuaFactory().createEngine(); await lua.doString('${source}'); console.log(lua.global.get('sum')(1, 2));`,
    ),
  };
}

const CALL_RACES = [
  { name: 'call Lua, two numbers', target: 5, runners: () => callRunners('lua', 'sum', [1, 2]) },
  { name: 'Lua calls the host', target: 5, per: HOST_CALLS, runners: () => callRunners('lua', 'out', []) },
  { name: '100 records into Lua and back', target: 30, runners: () => callRunners('lua', 'echo', [RECORDS]) },
  { name: 'call JS, two numbers', target: 5, runners: () => callRunners('js', 'sum', [1, 2]) },
  { name: 'JS calls the host', target: 5, per: HOST_CALLS, runners: () => callRunners('js', 'out', []) },
  { name: '100 records into JS and back', target: 4.5, runners: () => callRunners('js', 'echo', [RECORDS]) },
  { name: 'call an Extism plugin, 5 B', target: 2, runners: () => extism(5) },
  { name: 'call an Extism plugin, 1 KB', target: 2, runners: () => extism(1024) },
  { name: 'one request to 100 Node plugins', target: 1, runners: hundredNodePlugins },
  { name: 'load one of 100 Lua plugins', target: 8, per: 100, rounds: 5, runners: () => loads('lua') },
  { name: 'load one of 100 JS plugins', target: 4, per: 100, rounds: 5, runners: () => loads('js') },
  { name: 'process start to first Lua result', target: 1, startsProcess: true, runners: coldStart },
];

const ISOLATE_RACES = [
  { name: 'call JS, against isolated-vm', runners: () => againstIsolate('sum', [1, 2]) },
  { name: 'JS calls the host, against isolated-vm', per: HOST_CALLS, runners: () => againstIsolate('out', []) },
].map((race) => ({ ...race, skip: !hasIsolatedVm }));

/** Each table of the performance page, by its heading. */
const TABLES = {
  'Calls and loads': CALL_RACES,
  Computing: COMPUTE_RACES,
  'Other kinds of engine': [...OTHER_ENGINE_RACES, ...ISOLATE_RACES],
  'Objects and callbacks': OBJECT_RACES,
  "The host's data": DATA_RACES,
  Events: EVENT_RACES,
  'Checkpoints and saves': [...GAME_RACES, ...IMAGE_RACES],
  'What options cost': [...DETERMINISM_RACES, ...PROFILE_RACES, ...DEBUG_RACES],
  Processes: PROCESS_RACES,
};

export const RACES = Object.entries(TABLES).flatMap(([table, races]) => races.map((race) => ({ ...race, table })));
