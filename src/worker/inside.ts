// The program that runs on a plugin's thread: its real manager, with an `api` that asks the host's thread.

import { Bundle } from '../contract/bundle.js';
import { isFault, messageOf, PluginError } from '../contract/errors.js';
import type { Manager, PluginInstance } from '../contract/manager.js';
import { isPromise } from '../contract/values.js';
import { flushOutput, heapInUse, workerData } from '../platform/threads.js';
import { ThreadApi } from './inside-api.js';
import { running, type Surroundings, ThreadCall } from './inside-call.js';
import { Link } from './inside-link.js';
import type { CallMessage, Loaded, Loading, Notes, Result, Start, ToThread } from './protocol.js';
import { copyResult, keepNotes, notesFor } from './values.js';

const start: Start = workerData;
const bundle = new Bundle(...start.bundle);
const link = new Link(start, takeCall);
const calls = new Map<number, ThreadCall>();
const around: Surroundings & { timeoutMs: number } = { bundle, timeoutMs: Infinity, report };
let own: ThreadApi;
let instance: PluginInstance | undefined;

const { default: exported } = await import(start.module);
const manager: Manager = typeof exported === 'function' ? await exported(start.data) : exported;
if (typeof manager?.loadPlugin !== 'function')
  throw new Error(`the default export of ${start.module} is not a manager, or a function that gives one`);
await manager.start?.();
const enforces = (await manager.prepare?.(bundle)) ?? manager.enforces ?? [];

start.port.on('message', (message: ToThread) => {
  if (message.kind === 'call') takeCall(message);
  else if (message.kind === 'answer') link.settle(message);
  else if (message.kind === 'stop') void stop();
  else {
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
  if (isOwnFault(thrown)) link.send({ kind: 'fault', error: link.pack(thrown) });
  else own.api.log.error(messageOf(thrown));
}

function takeCall(message: CallMessage): void {
  const { id, name, signature, timeLeft, queued } = message;
  const call = new ThreadCall(around, id, name, signature, timeLeft);
  calls.set(id, call);
  if (message.aborted && Atomics.load(message.aborted, 0)) {
    finish(id, { value: undefined });
    return;
  }
  if (queued) link.send({ kind: 'started', id });
  keepNotes(message.notes);
  const fail = (thrown: unknown): void => {
    const error = link.pack(thrown);
    if (isOwnFault(thrown) && !calls.has(id)) report(thrown);
    finish(id, { error: { ...error, guestStack: error.guestStack ?? instance?.guestStack?.(thrown) } });
  };
  const succeed = (given: unknown): void => {
    const value = copyResult(isResultUsed(message) ? given : undefined, name);
    finish(id, { value }, name === 'onSave' ? notesFor(given, value) : undefined);
  };
  try {
    const result = running.run(call, () => perform(message, call));
    if (!isPromise(result)) succeed(result);
    else {
      link.send({ kind: 'result', id, result: { waits: true }, memory: memory() });
      result.then(succeed).then(undefined, fail);
    }
  } catch (thrown) {
    fail(thrown);
  }
}

function isResultUsed({ target, name }: CallMessage): boolean {
  return !('callback' in target) && !['onLoad', 'onUnload', 'onConfig'].includes(name);
}

function perform({ target, args }: CallMessage, call: ThreadCall): unknown {
  if ('load' in target) return load(target.load, call);
  if ('callback' in target) return own.takeCallback(target.callback)?.apply(call, args as [unknown]);
  if ('name' in target)
    return instance?.functions[target.name].apply(call, target.name === 'onLoad' ? [own.api, args[1]] : [...args]);
  own.config = target.config;
  return instance?.refreshConfig?.call(call);
}

function load({ config, ...loading }: Loading, call: ThreadCall): unknown {
  around.timeoutMs = loading.limits.timeoutMs;
  own = new ThreadApi(link, bundle, loading.signatures, config);
  const describe = (made: PluginInstance): Loaded => {
    instance = made;
    const names = Object.keys(made.functions).filter((name) => typeof made.functions[name] === 'function');
    return { names, exports: made.exports, enforces: made.enforces };
  };
  const made = manager.loadPlugin({ ...loading, bundle, files: own.files, api: own.api, call });
  return made instanceof Promise ? made.then(describe) : describe(made);
}

function memory(): number {
  return instance?.memory?.() ?? heapInUse();
}

function finish(id: number, result: Result, notes?: Notes): void {
  const call = calls.get(id);
  if (!call) return;
  calls.delete(id);
  call.id = undefined;
  link.send({ kind: 'result', id, result, memory: memory(), notes });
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
