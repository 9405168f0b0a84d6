// Custom managers: the contract, and `plugbay/sandbox`.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  type Call,
  type LoadContext,
  type Manager,
  type PluginApi,
  PluginError,
  type PluginInstance,
  type Type,
  type Value,
  type WorkerSetup,
} from 'plugbay';
import {
  API_OPERATIONS,
  Bridge,
  compileMetered,
  type FunctionType,
  Guest,
  HostErrors,
  isPromise,
  type MeteredModule,
  nativeFunction,
  type Operation,
  plainType,
  runBounded,
  Sandbox,
  type Snapshot,
  setKey,
  stateNotes,
  ValueWalk,
} from 'plugbay/sandbox';
import { assemble, fails, loaderWith, write } from './support.js';

const PAGE = 65_536;

export async function aManagerSeesWhatItDid(folder: string): Promise<void> {
  const [steps, contexts, loads]: [string[], LoadContext[], unknown[][]] = [[], [], []];
  const manager: Manager = {
    format: 'own',
    enforces: [],
    globals: ['print'],
    waitsInPlace: false,
    start: () => void steps.push('start'),
    stop: () => void steps.push('stop'),
    registerPlugin: ({ bundle, files }) => ({ name: files.readText(`main.${bundle.format}`) }),
    prepare: async () => void steps.push('prepare'),
    check: () => [],
    loadPlugin: (context): PluginInstance => ({
      functions: {
        onLoad: (...args) => void [contexts.push(context), loads.push(args)],
        onSave: () => ({ count: 1 }),
        typed() {
          return [this.canWait, this.signature.inputs, this.deadline > performance.now(), this.signal, this.block];
        },
        wait() {
          return new Promise((resolve) => this.wait(Promise.resolve(1), resolve));
        },
        fail() {
          throw new Error('boom');
        },
      },
      exports: ['typed'],
      memory: () => 7,
      guestStack: () => 'main.own:1',
      refreshConfig: () => steps.push('refreshConfig'),
      dispose: () => void steps.push('dispose'),
    }),
  };
  const loader = loaderWith([manager]);
  loader.context((context) => {
    context.registerFunction('world.spawn', (n) => n + 1, { inputs: ['i32'] });
    context.registerRequest('typed', { inputs: ['i32'] });
  });
  await fails('BAD_CONFIG', () => loader.context((context) => context.registerFunction('print', () => {})));
  const path = join(write(folder, { 'a-v1.0.0.own': 'A' }), 'a-v1.0.0.own');
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));

  const [{ bundle, manifest, limits, signatures, verified, now, ...context }] = contexts;
  const api: PluginApi = context.api;
  assert.deepEqual([api.bundle, context.path, manifest.name, verified, now], [bundle, path, 'A', false, undefined]);
  assert.deepEqual([limits.timeoutMs, limits.memoryMb], [5000, 128]);
  // A name with a dot is one key.
  assert.deepEqual([Object.keys(api.host), Object.keys(signatures)], [['world.spawn'], ['world.spawn']]);
  assert.deepEqual([api.host['world.spawn'](1), api.host.world], [2, undefined]);
  assert.deepEqual(signatures['world.spawn'].inputs, ['i32']);

  assert.deepEqual(plugin.callRequest('typed', [1]), [false, ['i32'], true, undefined, undefined]);
  assert.deepEqual(await plugin.callFunctionAsync('wait'), { ok: true, value: 1 });
  assert.equal((await fails('SCRIPT_ERROR', () => plugin.callFunction('fail'))).guestStack, 'main.own:1');
  assert.equal(plugin.stats().memoryBytes, 7);
  await loader.setConfig('a', { size: 1 });
  await loader.reloadPlugin('a');
  assert.deepEqual(loads, [
    [api, undefined],
    [contexts[1].api, { count: 1 }],
  ]);
  await loader.stop();
  assert.deepEqual(steps, ['start', 'prepare', 'refreshConfig', 'prepare', 'dispose', 'dispose', 'stop']);
}

export async function aManagerRunsOnAWorker(folder: string): Promise<void> {
  write(folder, {
    'manager.mjs': `export default (data) => ({ format: 'own', loadPlugin({ api }) {
      let count;
      const onLoad = (...args) => { count = args.length; };
      return { functions: { onLoad, seen() { return [data, count, Object.keys(api.host), this.block(api.host['a.b'])]; } } };
    } });`,
  });
  const setup: WorkerSetup = { module: pathToFileURL(join(folder, 'manager.mjs')), data: 'data' };
  const manager: Manager = { format: 'own', worker: () => setup, loadPlugin: () => assert.fail() };
  await using loader = loaderWith([manager], { isolation: 'worker' });
  loader.context((context) => context.registerFunction('a.b', async () => 1, { async: true }));
  await loader.loadPluginNow({ name: 'a-v1.0.0.own', files: { 'main.own': '' } });
  assert.deepEqual(await loader.plugins[0].callFunctionAsync('seen'), ['data', 2, ['a.b'], 1]);
}

class Machine extends Sandbox<Record<string, (...args: number[]) => number>> {
  protected readonly stackNeeded = PAGE;

  constructor(compiled: MeteredModule, { api, limits, call }: LoadContext, snapshot?: Snapshot) {
    const text = (pointer: number): number => api.host.text((Guest.current as Machine).cString(pointer, 16));
    super(compiled, { env: { text } }, limits.memoryMb, snapshot);
    this.table.set(
      0,
      nativeFunction(['i32'], ['i32'], (n: number) => n + 1),
    );
    if (!snapshot) this.run(call, () => this.runStartSection());
    this.refreshViews();
  }

  protected stackInUse(): number {
    return PAGE - (this.stackPointer?.value ?? PAGE);
  }
}

export async function aManagerIsBuiltOnSandbox(): Promise<void> {
  const wasm = assemble(`(module (import "env" "text" (func $text (param i32) (result i32)))
    (memory 1 100) (table 1 funcref) (data (i32.const 16) "hello")
    (func $start (i32.store (i32.const 8) (i32.const 42))) (start $start)
    (func (export "length") (result i32) (call $text (i32.const 16)))
    (func (export "next") (param i32) (result i32) (call_indirect (param i32) (result i32) (local.get 0) (i32.const 0)))
    (func (export "grow") (param i32) (result i32) (memory.grow (local.get 0)))
    (func (export "spin") (loop (br 0))))`);
  const compiled = await compileMetered(wasm);
  const type: FunctionType = { inputs: ['i32'], outputs: ['i32'] };
  assert(compiled.module instanceof WebAssembly.Module);
  assert.deepEqual([compiled.initialPages, compiled.maximumPages, compiled.functions.get('next')], [1, 100, type]);
  assert.deepEqual(compiled.imports, [{ module: 'env', name: 'text', type }]);
  await fails('BAD_ARCHIVE', () => compileMetered(wasm.subarray(0, 20)));

  const machines: Machine[] = [];
  let snapshot: Snapshot | undefined;
  const manager: Manager = {
    format: 'own',
    enforces: ['sandbox', 'time', 'memory'],
    loadPlugin(context) {
      const own = new Machine(compiled, context, snapshot);
      machines.push(own);
      const bind = (name: string) =>
        function (this: Call, ...args: number[]) {
          return own.run(this, () => own.exports[name](...args));
        };
      return { functions: Object.fromEntries([...compiled.functions.keys()].map((name) => [name, bind(name)])) };
    },
  };
  await using loader = loaderWith([manager], { limits: { memoryMb: 1 } });
  loader.context((context) => context.registerFunction('text', (text: string) => text.length));
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow({ name: 'a-v1.0.0.own', files: { a: '' } }));
  const [machine] = machines;
  assert.deepEqual([plugin.callFunction('length'), plugin.callFunction('next', [1])], [5, 2]);
  const bytes: Buffer = machine.bytes;
  assert(Buffer.isBuffer(bytes));
  bytes.writeDoubleLE(1.5, 32);
  assert.deepEqual([bytes.toString('latin1', 16, 21), machine.words[2], machine.floats[4]], ['hello', 42, 1.5]);
  snapshot = machine.snapshot(PAGE / 2, PAGE);
  assert.deepEqual([snapshot.pages, snapshot.blocks.map(([offset]) => offset)], [1, [0]]);

  assert.deepEqual([plugin.callFunction('grow', [1]), machine.growBy(100), machine.growTo(2 ** 21)], [1, -1, false]);
  assert.equal(machine.growTo(4 * PAGE), true);
  machine.charge(10);
  assert.deepEqual([Buffer.isBuffer(machine.bytes), machine.memoryInUse], [true, 4 * PAGE + 10]);
  await fails('OUT_OF_MEMORY', () => plugin.callFunction('grow', [50]));
  assert.equal(machine.outOfMemory(), machine.fault);

  await loader.reloadPlugin('a');
  assert.deepEqual([machines[1].fault, machines[1].bytes.readDoubleLE(32)], [undefined, 1.5]);
  await fails('TIMEOUT', () => plugin.callFunction('spin', [], { timeoutMs: 10 }));
}

function copy(value: unknown, walk: ValueWalk): Value {
  if (typeof value === 'string') walk.addBytes(value.length);
  if (typeof value === 'bigint') return walk.checkBigInt(value);
  if (value === null || (typeof value !== 'object' && typeof value !== 'function')) return value as Value;
  const kind: 'list' | 'map' | 'bytes' = walk.kindOf(value);
  if (kind === 'bytes') {
    walk.addBuffer((value as Uint8Array).length);
    return new Uint8Array(value as Uint8Array);
  }
  const result = kind === 'list' ? [] : {};
  walk.enter(value);
  for (const [key, member] of Object.entries(value)) {
    walk.at(key);
    setKey(result, key, copy(member, walk));
  }
  walk.leave();
  return result;
}

/** An engine whose only instruction is to perform an operation. */
class Relay extends Guest {
  protected readonly stackNeeded = PAGE;
  readonly errors = new HostErrors();
  readonly bridge: Bridge;
  readonly callbacks: unknown[] = [];

  constructor(context: LoadContext) {
    super();
    this.now = context.now ?? this.now;
    this.bridge = new Bridge(context, (call, id, data) => this.run(call, () => this.callbacks.push([id, data])));
  }

  protected stackInUse(): number {
    return 0;
  }

  perform(call: Call, name: string, args: unknown[]): unknown {
    const entrance = this.enter(call);
    try {
      assert.deepEqual([Guest.current === this, this.call === call, this.depth > 0], [true, true, true]);
      const operation: Operation =
        this.bridge.hostOperations.find((each) => each.name === name) ?? API_OPERATIONS[name];
      const walk = new ValueWalk(operation.name, this.checkTime);
      walk.position = 1;
      const copies = copy(args, walk) as unknown[];
      try {
        return this.bridge.perform(this, operation, copies, walk.size);
      } catch (error) {
        const { id } = this.errors.keep(error, 'host: ');
        throw new PluginError('SCRIPT_ERROR', 'uncaught', { cause: this.errors.find((kept) => kept.id === id) });
      }
    } catch (error) {
      throw this.explain(error);
    } finally {
      this.leave(entrance);
    }
  }
}

export async function aManagerIsBuiltOnGuestAndBridge(folder: string): Promise<void> {
  const relays: Record<string, Relay> = {};
  const manager: Manager = {
    format: 'own',
    loadPlugin(context) {
      const relay = new Relay(context);
      relays[context.bundle.id] = relay;
      return {
        functions: {
          perform(name, ...args) {
            return relay.perform(this, name, args);
          },
        },
      };
    },
  };
  const permissions = ['shared', 'system', 'env:PATH', 'fs.read:saves', 'fs.write:saves'];
  const grants = permissions.map((name) => (name.startsWith('fs.') ? `${name}=${folder}` : name));
  const [heard, timers, boom]: [unknown[], Set<() => void>, Error] = [[], new Set(), new Error('boom')];
  let now = 100;
  await using loader = loaderWith([manager], {
    plugins: { a: { grants, config: { size: 4 } } },
    log: ({ level, message, fields }) => level === 'error' && heard.push([message, fields]),
    clock: {
      now: () => now,
      schedule(callback) {
        timers.add(callback);
        return () => timers.delete(callback);
      },
    },
  });
  loader.on('event', ({ event, data }) => heard.push([event, data]));
  loader.context((context) => {
    context.registerExtensionPoint('tools');
    context.registerFunction('math.later', async (value) => value, { inputs: ['any'], async: true });
    context.registerFunction('fail', () => assert.fail(boom));
  });
  await loader.loadPlugins([
    { name: 'a-v1.0.0.own', files: { 'config.toml': `depends.b = "1"\npermissions = ${JSON.stringify(permissions)}` } },
    { name: 'b-v1.0.0.own', files: { 'b.txt': 'b' } },
  ]);
  const [b, a] = loader.plugins;
  const perform = (...args: unknown[]) => a.callFunction('perform', args);
  const { bridge, callbacks } = relays.a;

  assert.deepEqual(
    bridge.hostOperations.map(({ name, lead, signature }) => [name, lead, signature.async === true]),
    [
      ['math.later', 0, true],
      ['fail', 0, false],
    ],
  );
  const value = JSON.parse('{ "__proto__": [1, "two", null] }');
  assert.deepEqual(await a.callFunctionAsync('perform', ['math.later', value]), value);
  assert.equal((await fails('SCRIPT_ERROR', () => perform('fail'))).cause, boom);

  for (const [expected, ...args] of [
    [{ size: 4 }, 'config'],
    [true, 'hasDependency', 'b', '1'],
    [['perform'], 'dependencyFunctions', 'b'],
    ['b', 'callDependency', 'b', 'perform', 'readText', 'b.txt'],
    [undefined, 'sharedSet', 'key', 1n],
    [1n, 'sharedGet', 'key'],
    [['key'], 'sharedKeys'],
    [true, 'sharedDelete', 'key'],
    [undefined, 'fsWrite', 'saves/1.txt', 'x'],
    ['x', 'fsReadText', 'saves/1.txt'],
    [['1.txt'], 'fsList', 'saves'],
    [process.env.PATH, 'env', 'PATH'],
    [undefined, 'log', 'error', 'said', { n: 1 }],
    [undefined, 'emit', 'pong', 2],
    [undefined, 'on', 1, 'ping'],
    [undefined, 'setTimer', 2, false, 5],
  ])
    assert.deepEqual(perform(...args), expected, `${args[0]}`);
  assert.deepEqual(
    [...b.callFunction('perform', ['readFile', 'b.txt']), ...perform('fsRead', 'saves/1.txt')],
    [98, 120],
  );
  assert.equal(perform('system').platform, process.platform);
  perform('contribute', 'tools', 'brush');
  assert.equal(loader.extensions('tools')[0].item, 'brush');
  assert.deepEqual(heard, [
    ['said', { n: 1 }],
    ['pong', 2],
  ]);
  const { fetch, log, on, setTimer, callDependency } = API_OPERATIONS;
  assert.deepEqual([fetch.signature.async, log.lead, on.lead, setTimer.lead, callDependency.lead], [true, 1, 1, 1, 2]);

  loader.emit('ping', 'first');
  perform('cancel', 1);
  bridge.listen(3, 'ping');
  bridge.setTimer(4, true, 5);
  bridge.cancel(4);
  loader.emit('ping', 'second');
  now = 105;
  for (const timer of [...timers]) timer();
  assert.deepEqual(callbacks, [
    [1, 'first'],
    [3, 'second'],
    [2, undefined],
  ]);
  assert.deepEqual([perform('uptime'), bridge.uptime(), relays.a.now()], [5, 5, 105]);
  assert.deepEqual([API_OPERATIONS.config.run(bridge, []), bridge.api.config], [{ size: 4 }, { size: 4 }]);
  assert.equal(bridge.callDependency('b', 'perform', ['readText', 'b.txt']), 'b');
  assert.equal(relays.a.stop(boom).cause, boom);
  await fails('CRASHED', () => perform('config'));
}

export async function valuesCrossByTheSameRules(): Promise<void> {
  const walk = () => new ValueWalk('test');
  assert.deepEqual(
    [[], {}, Object.create(null), new Uint8Array(1), Buffer.alloc(1)].map((value) => walk().kindOf(value)),
    ['list', 'map', 'map', 'bytes', 'bytes'],
  );
  for (const value of [new Date(), new Map(), new Set(), new Float32Array(1), () => {}, new (class Point {})()])
    await fails('BAD_VALUE', () => walk().kindOf(value));
  const cycle: unknown[] = [];
  cycle.push(cycle);
  const stuck = walk();
  await fails('BAD_VALUE', () => copy(cycle, stuck));
  stuck.restart();
  assert.deepEqual([stuck.size, copy([2n ** 63n, new Uint8Array(1)], stuck)], [0, [2n ** 63n, new Uint8Array(1)]]);
  await fails('BAD_VALUE', () => walk().checkBigInt(2n ** 64n));
  await fails('BAD_VALUE', () => walk().refuse('odd', 'Pass another.'));
  await fails('LIMIT_EXCEEDED', () => walk().expect(2_000_001));

  const schema = (accepts: (value: unknown) => boolean): Type => ({
    '~standard': { validate: (value) => (accepts(value) ? { value } : { issues: [{ message: 'no' }] }) },
  });
  const types: Type[] = ['i32?', schema(Array.isArray), schema((value) => !Array.isArray(value))];
  assert.deepEqual(types.map(plainType), ['i32?', 'any', 'map']);
  // biome-ignore lint/suspicious/noThenProperty: any thenable counts
  assert.deepEqual([Promise.resolve(), { then() {} }, {}, null].map(isPromise), [true, true, false, false]);

  const late = () => new PluginError('TIMEOUT', 'late');
  const spin = () => {
    for (;;);
  };
  assert.equal(runBounded(Math.random, 30_000, late) < 1, true);
  await fails('TIMEOUT', () => runBounded(spin, 5, late));
}

export async function notesOnSavedStateOutliveAReload(): Promise<void> {
  const notes: unknown[] = [];
  const onLoad = (_: PluginApi, state?: object) => void notes.push(state && stateNotes.get(state));
  function onSave(): object {
    const state = { count: 1 };
    stateNotes.set(state, 'a note');
    return state;
  }
  const loadPlugin = () => ({ functions: { onLoad, onSave } });
  await using loader = loaderWith([{ format: 'own', enforces: ['sandbox'], loadPlugin }]);
  await loader.loadPluginNow({ name: 'a-v1.0.0.own', files: { 'main.own': '' } });
  await loader.reloadPlugin('a');
  assert.deepEqual(notes, [undefined, 'a note']);
}
