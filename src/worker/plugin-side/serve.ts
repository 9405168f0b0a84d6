import type { PluginApi, Unchecked } from '../../contract/api.js';
import { Bundle } from '../../contract/bundle.js';
import { isFault, messageOf, PluginError } from '../../contract/errors.js';
import type { Manager, PluginInstance } from '../../contract/manager.js';
import { DropLog } from '../../contract/values/drop-log.js';
import { isPromise } from '../../contract/values/values.js';
import { importUnseen } from '../../platform/package.js';
import { flushOutput, heapInUse } from '../../platform/threads.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import { callbackRefOf } from '../../sandbox/references/callback-refs.js';
import { faultMessage } from '../errors.js';
import type { CallMessage, Loaded, Loading, Result, ToWorker } from '../protocol.js';
import type { HostChannel, WorkerStart } from '../transport.js';
import { createWorkerApi } from './api.js';
import { forwardBindings, forwardFiles } from './bindings.js';
import { type CallOwner, running, WorkerCall } from './call.js';
import { HostConnection } from './connection.js';

export interface ManagerModule {
  readonly default: Manager | ((data: Unchecked) => Manager | Promise<Manager>);
}

/** Makes the plugin's real manager on a worker, and runs what the host's side asks of it. */
export async function serve(
  start: WorkerStart,
  channel: HostChannel,
  load = importUnseen<ManagerModule>,
): Promise<void> {
  try {
    const bundle = new Bundle(...start.bundle);
    const { default: exported } = await load(start.module);
    const manager = typeof exported === 'function' ? await exported(start.data) : exported;
    if (typeof manager?.loadPlugin !== 'function')
      throw new Error('its default export is not a manager, or a function that gives one');
    await manager.start?.();
    const enforces = (await manager.prepare?.(bundle)) ?? manager.enforces ?? [];
    const plugin = new ServedPlugin(bundle, manager, channel);
    await channel.listen((message) => plugin.receive(message));
    channel.send({ kind: 'ready', enforces });
  } catch (cause) {
    const message = `its manager could not be set up from ${start.module}: ${messageOf(cause)}. Correct that module, or the manager's worker method.`;
    channel.send(faultMessage(cause instanceof PluginError ? cause : new PluginError('CRASHED', message, { cause })));
  }
}

class ServedPlugin implements CallOwner {
  readonly bundle: Bundle;
  readonly connection: HostConnection;
  readonly sharing = { untimed: 0 };
  timeoutMs = Infinity;
  limitsWaits = false;
  bindings!: HostBindings;
  readonly #manager: Manager;
  readonly #calls = new Map<number, WorkerCall>();
  #api!: PluginApi;
  #config: unknown;
  #instance: PluginInstance | undefined;
  #unreportedFuel = 0;

  constructor(bundle: Bundle, manager: Manager, channel: HostChannel) {
    this.bundle = bundle;
    this.#manager = manager;
    this.connection = new HostConnection(channel, (message) => this.#takeCall(message));
  }

  get isNative(): boolean {
    return this.connection.references.abilities?.copies !== true;
  }

  receive(message: ToWorker): void {
    this.connection.references.release(message.released);
    if (message.kind === 'call') this.#takeCall(message);
    else if (message.kind === 'answer') this.connection.settle(message);
    else if (message.kind === 'dependency') this.bindings.dependencies.update(message.id, new Set(message.names));
    else if (message.kind === 'stop') void this.#stop();
    else if (message.kind === 'giveUp') this.#calls.get(message.id)?.abort(false);
    else if (message.kind === 'abort') {
      const call = this.#calls.get(message.id);
      this.#finish(message.id, { value: undefined });
      call?.abort(true);
    }
  }

  report(thrown: unknown): void {
    const { connection } = this;
    if (!this.#isOwnFault(thrown)) this.#api.log.error(messageOf(thrown));
    else connection.send({ kind: 'fault', error: connection.packError(thrown), fuel: this.#takeFuel() });
  }

  /** An error that the host threw into the plugin says nothing about the plugin's own health. */
  #isOwnFault(thrown: unknown): boolean {
    return thrown instanceof PluginError && isFault(thrown.code) && this.connection.packError(thrown).id === undefined;
  }

  #takeCall(message: CallMessage): void {
    const { connection } = this;
    const { id, name, signature, ignoresResult } = message;
    const call = new WorkerCall(this, message);
    this.#calls.set(id, call);
    if (!message.canWait && 'own' in message.target && !message.target.isListener) call.heir = running.value;
    if (this.#instance && (message.aborted || signature.crossing === 'plugins')) call.watchWaits();
    const fail = (thrown: unknown): void => {
      const error = connection.packError(thrown);
      if (this.#isOwnFault(thrown) && !this.#calls.has(id)) this.report(thrown);
      this.#finish(id, { error: { ...error, guestStack: error.guestStack ?? this.#instance?.guestStack?.(thrown) } });
    };
    const succeed = (value: unknown): void => {
      const label = { subject: name, signature, isResult: true };
      const isWanted = this.#calls.has(id) && !ignoresResult;
      this.#finish(id, isWanted ? { serialized: connection.references.pack([value], label) } : { value: undefined });
    };
    try {
      // Even a call that will not run is unpacked, since the host has counted the handles that it brings.
      const run = this.#prepare(message, call);
      const isAborted = !this.#begin(message);
      if (isAborted) this.#finish(id, { value: undefined });
      const result = isAborted ? undefined : running.run(call, run);
      if (!isPromise(result)) succeed(result);
      else {
        this.#sendResult(id, { waits: true });
        call.beginWaiting();
        // Native code may give another call's promise, and this is then the only place that awaits it.
        running.run(call, () => result.then(succeed).then(undefined, fail));
      }
    } catch (thrown) {
      fail(thrown);
    }
  }

  /** Tells the host that a queued call's turn has come. Gives false for a call that was aborted on its way. */
  #begin({ id, aborted, queued }: CallMessage): boolean {
    if (aborted === 'ask') return this.connection.mayStart(id);
    if (aborted instanceof Int32Array && Atomics.load(aborted, 0)) return false;
    if (queued) this.connection.send({ kind: 'started', id });
    return true;
  }

  #prepare({ target, args: serialized }: CallMessage, call: WorkerCall): () => unknown {
    const { references } = this.connection;
    const own = 'own' in target ? references.ownFunction(target.own) : undefined;
    const args = references.unpack(serialized);
    // A listener or a timer may have been removed while the call to it was on its way.
    if (own && 'isListener' in target) return () => (own.isReleased ? undefined : own.fn.apply(call, args));
    if (own) return () => (callbackRefOf(own.fn)?.kept?.code.bind(call) ?? own.fn)(...args);
    if ('load' in target) return () => this.#load(target.load, call);
    if ('name' in target) {
      // Only a manager that has opted in gets the third argument of onLoad.
      const rest = args.slice(1, references.abilities ? undefined : 2);
      const given = target.name === 'onLoad' ? [this.#api, ...rest] : args;
      return () => this.#instance?.functions[target.name].apply(call, given);
    }
    return () => {
      if ('config' in target) [this.#config] = references.unpack(target.config);
      return this.#instance?.refreshConfig?.call(call);
    };
  }

  #load({ config, layout, ...loading }: Loading, call: WorkerCall): unknown {
    const { bundle, connection } = this;
    const bindings = forwardBindings(connection, layout);
    const { signatures } = loading;
    const api = createWorkerApi(connection, { bundle, signatures, bindings, config: () => this.#config });
    this.timeoutMs = loading.limits.timeoutMs;
    this.limitsWaits = loading.limits.waitMs !== undefined;
    this.bindings = bindings;
    this.#api = api;
    [this.#config] = connection.references.unpack(config);
    const countFuel = (units: number): void => {
      this.#unreportedFuel += units;
    };
    const describe = (instance: PluginInstance): Loaded => {
      this.#instance = instance;
      // An engine that copies values reports what it drops itself.
      if (!connection.references.abilities?.copies) connection.references.drops = new DropLog(api.log.warn);
      const names = Object.keys(instance.functions).filter((name) => typeof instance.functions[name] === 'function');
      return { names, exports: instance.exports, enforces: instance.enforces };
    };
    const files = forwardFiles(connection);
    const made = this.#manager.loadPlugin({ ...loading, bundle, files, api, bindings, call, countFuel });
    return made instanceof Promise ? made.then(describe) : describe(made);
  }

  #takeFuel(): number {
    const units = this.#unreportedFuel;
    this.#unreportedFuel = 0;
    return units;
  }

  #finish(id: number, result: Result): void {
    const call = this.#calls.get(id);
    if (!call) return;
    this.#calls.delete(id);
    call.id = undefined;
    this.#sendResult(id, result, call.runMs);
  }

  #sendResult(id: number, result: Result, runMs?: number): void {
    const memory = this.#instance?.memory?.() ?? heapInUse();
    this.connection.send({ kind: 'result', id, result, memory, runMs, fuel: this.#takeFuel() });
  }

  async #stop(): Promise<void> {
    try {
      await this.#instance?.dispose?.();
      await this.#manager.stop?.();
      await flushOutput();
    } finally {
      this.connection.send({ kind: 'stopped' });
    }
  }
}
