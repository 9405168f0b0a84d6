// The program that runs on a plugin's thread: its real manager, with an `api` that asks the host's thread.

import { Bundle } from '../contract/bundle.js';
import { isFault, messageOf, PluginError } from '../contract/errors.js';
import type { Manager, PluginInstance } from '../contract/manager.js';
import { DropLog } from '../contract/values/drop-log.js';
import { isPromise } from '../contract/values/values.js';
import { flushOutput, heapInUse, workerData } from '../platform/threads.js';
import { leaseOf } from '../sandbox/leases.js';
import { offerMods } from '../sandbox/mods.js';
import { ThreadApi } from './inside-api.js';
import { running, type Surroundings, ThreadCall } from './inside-call.js';
import { Link } from './inside-link.js';
import { ThreadMods } from './inside-mods.js';
import type { CallMessage, Loaded, Loading, Result, Start, ToThread } from './protocol.js';

const start: Start = workerData;
const bundle = new Bundle(...start.bundle);
const link = new Link(start, takeCall);
const calls = new Map<number, ThreadCall>();
const around: Surroundings & { timeoutMs: number } = {
  bundle,
  timeoutMs: Infinity,
  report,
  rests: (id) => link.send({ kind: 'rests', id }),
};
let own: ThreadApi;
let mods: ThreadMods;
let instance: PluginInstance | undefined;
let untoldFuel = 0;

const { default: exported } = await import(start.module);
const manager: Manager = typeof exported === 'function' ? await exported(start.data) : exported;
if (typeof manager?.loadPlugin !== 'function')
  throw new Error(`the default export of ${start.module} is not a manager, or a function that gives one`);
await manager.start?.();
const enforces = (await manager.prepare?.(bundle)) ?? manager.enforces ?? [];

start.port.on('message', (message: ToThread) => {
  link.wire.release(message.released);
  if (message.kind === 'call') takeCall(message);
  else if (message.kind === 'answer') link.settle(message);
  else if (message.kind === 'stop') void stop();
  else if (message.kind === 'abort') {
    const call = calls.get(message.id);
    finish(message.id, { value: undefined });
    call?.abort();
  }
});
link.send({ kind: 'ready', enforces });

/** An error that the host threw into the plugin says nothing about the plugin's own health. */
function isOwnFault(thrown: unknown): boolean {
  return thrown instanceof PluginError && isFault(thrown.code) && link.pack(thrown).id === undefined;
}

function report(thrown: unknown): void {
  if (isOwnFault(thrown)) link.send({ kind: 'fault', error: link.pack(thrown), fuel: takeFuel() });
  else own.api.log.error(messageOf(thrown));
}

function takeCall(message: CallMessage): void {
  const { id, name, signature, timeLeft, queued, canWait } = message;
  const call = new ThreadCall(around, id, name, signature, timeLeft, canWait);
  calls.set(id, call);
  const fail = (thrown: unknown): void => {
    const error = link.pack(thrown);
    if (isOwnFault(thrown) && !calls.has(id)) report(thrown);
    finish(id, { error: { ...error, guestStack: error.guestStack ?? instance?.guestStack?.(thrown) } });
  };
  const succeed = (value: unknown): void => {
    if (!calls.has(id) || !isResultUsed(message)) finish(id, { value: undefined });
    else finish(id, { serialized: link.wire.pack([value], { subject: name, signature, isResult: true }) });
  };
  try {
    // Even for a call that will not run, since what it brings has been counted.
    const perform = prepare(message, call);
    const isAborted = message.aborted && Atomics.load(message.aborted, 0);
    if (isAborted) finish(id, { value: undefined });
    else if (queued) link.send({ kind: 'started', id });
    const result = isAborted ? undefined : running.run(call, perform);
    if (!isPromise(result)) succeed(result);
    else {
      link.send({ kind: 'result', id, result: { waits: true }, memory: memory(), fuel: takeFuel() });
      result.then(succeed).then(undefined, fail);
    }
  } catch (thrown) {
    fail(thrown);
  }
}

function isResultUsed({ target, name, signature }: CallMessage): boolean {
  if ('callback' in target) return signature.output !== undefined;
  return !['onLoad', 'onUnload', 'onConfig'].includes(name);
}

function prepare({ target, args: serialized }: CallMessage, call: ThreadCall): () => unknown {
  const fn = 'own' in target ? link.wire.ownFunction(target.own) : undefined;
  const args = link.wire.unpack(serialized);
  if (fn) return () => (leaseOf(fn)?.guest?.code.bind(call) ?? fn)(...args);
  if ('load' in target) return () => load(target.load, call);
  if ('callback' in target) return () => own.takeCallback(target.callback)?.apply(call, args as [unknown]);
  if ('name' in target) {
    const given = target.name === 'onLoad' ? [own.api, ...args.slice(1, mods.hasOptedIn ? undefined : 2)] : args;
    return () => instance?.functions[target.name].apply(call, given);
  }
  return () => {
    if ('config' in target) [own.config] = link.wire.unpack(target.config);
    return instance?.refreshConfig?.call(call);
  };
}

function load({ config, layout, ...loading }: Loading, call: ThreadCall): unknown {
  around.timeoutMs = loading.limits.timeoutMs;
  own = new ThreadApi(link, bundle, loading.signatures, link.wire.unpack(config)[0]);
  mods = new ThreadMods(link, layout);
  offerMods(call, mods);
  const describe = (made: PluginInstance): Loaded => {
    instance = made;
    if (link.wire.isNative) link.wire.drops = new DropLog(own.api.log.warn);
    const names = Object.keys(made.functions).filter((name) => typeof made.functions[name] === 'function');
    return { names, exports: made.exports, enforces: made.enforces };
  };
  const made = manager.loadPlugin({ ...loading, bundle, files: own.files, api: own.api, call, countFuel });
  return made instanceof Promise ? made.then(describe) : describe(made);
}

function countFuel(units: number): void {
  untoldFuel += units;
}

function takeFuel(): number {
  const units = untoldFuel;
  untoldFuel = 0;
  return units;
}

function memory(): number {
  return instance?.memory?.() ?? heapInUse();
}

function finish(id: number, result: Result): void {
  const call = calls.get(id);
  if (!call) return;
  calls.delete(id);
  call.id = undefined;
  link.send({ kind: 'result', id, result, memory: memory(), fuel: takeFuel() });
}

async function stop(): Promise<void> {
  try {
    await instance?.dispose?.();
    await manager.stop?.();
    await flushOutput();
  } finally {
    link.send({ kind: 'stopped' });
  }
}
