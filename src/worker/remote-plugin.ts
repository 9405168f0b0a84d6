import type { Bundle } from '../contract/bundle.js';
import { abortedError, PluginError } from '../contract/errors.js';
import type { Call, Guarantee, LoadContext, Outcome, PluginInstance } from '../contract/manager.js';
import { isPromise } from '../contract/values.js';
import { AsyncLocalStorage } from '../platform/threads.js';
import { packError, rebuildError, type SentError } from './errors.js';
import { createOperations, type Operations } from './operations.js';
import { type Progress, progressOf } from './progress.js';
import type { FromThread, Loaded, Result, Target } from './protocol.js';
import type { Thread } from './thread.js';
import { copyArguments, copyResult, keepNotes, notesFor, portableSignature } from './values.js';

const KEPT_ERRORS = 1024;
const MAX_QUEUED = 10_000;
/** How many calls may be inside one another on one thread. */
const MAX_NESTING = 64;

/** What a plugin on a thread needs of the loader. */
interface Supervisor {
  /** Runs the host's side of something that the plugin asked, as part of `call` if that is still under way. */
  within(call: Call | undefined, work: () => unknown): Outcome;
  isUnderWay(call: Call): boolean;
  /** Starts a call's time afresh. */
  restartClock(call: Call): void;
  /** Stops the plugin for a fault. */
  fail(error: PluginError): void;
}

interface Blocked {
  readonly plugin: RemotePlugin;
  isOver(): boolean;
}

interface Outstanding {
  readonly call: Call;
  /** The threads that are blocked until this call ends. What it asks of the host is on their behalf too. */
  readonly behind: readonly Blocked[] | undefined;
  started: boolean;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  beganWaiting(): void;
}

/** The plugin whose question the host's thread is answering. */
let asker: RemotePlugin | undefined;

/** The threads that are blocked until the host function whose code is running has finished, across its `await`s too. */
const blockedFor = new AsyncLocalStorage<readonly Blocked[]>();

/** Stands on the host's thread for a plugin that runs on another. */
export class RemotePlugin {
  readonly #thread: Thread;
  readonly #bundle: Bundle;
  readonly #supervisor: Supervisor;
  readonly #outstanding = new Map<number, Outstanding>();
  /** The calls that have been sent before. A timer's callback may run as part of one again. */
  readonly #sent = new WeakSet<Call>();
  readonly #hostErrors = new Map<number, unknown>();
  /** The calls to other threads that this one is blocked on. */
  readonly #blockedOn = new Set<Progress>();
  #operations: Operations = {};
  #lastId = 0;
  #lastErrorId = 0;
  /** When it last began or ended a call. */
  #heardAt = 0;
  #memory: number | undefined;
  #lastStack: { thrown: unknown; frames: string | undefined } | undefined;

  constructor(thread: Thread, bundle: Bundle, supervisor: Supervisor) {
    this.#thread = thread;
    this.#bundle = bundle;
    this.#supervisor = supervisor;
    thread.listener = { message: (message) => this.#receive(message), died: (error) => supervisor.fail(error) };
  }

  async load(context: LoadContext): Promise<PluginInstance> {
    const { path, verified, manifest, limits, api, call } = context;
    this.#operations = createOperations(context, async (timerCall, callback, data) =>
      this.#call(timerCall, 'a callback', { callback }, [data]),
    );
    const signatures = Object.fromEntries(
      Object.entries(context.signatures).map(([name, signature]) => [name, portableSignature(signature)]),
    );
    const config = (): unknown => copyResult(api.config, 'api.config');
    const loaded = (await this.#call(
      call,
      'its top-level code',
      { load: { path, verified, manifest, limits, signatures, config: config() } },
      [],
    )) as Loaded;
    const plugin = this;
    const functions: PluginInstance['functions'] = Object.create(null);
    for (const name of loaded.names) {
      functions[name] = async function (...args) {
        // The thread has its own `api`.
        return plugin.#call(this, name, { name }, name === 'onLoad' ? [undefined, args[1]] : args);
      };
    }
    return {
      functions,
      exports: loaded.exports,
      enforces: loaded.enforces && withTime(loaded.enforces),
      memory: () => this.#memory,
      guestStack: (thrown) => (this.#lastStack?.thrown === thrown ? this.#lastStack?.frames : undefined),
      refreshConfig() {
        return plugin.#call(this, 'api.config', { config: config() }, []);
      },
    };
  }

  /** Whether a call whose time is up has in fact ended, or is only waiting its turn behind calls that are in time. */
  excuses(call: Call, timeoutMs: number): boolean {
    const before = call.deadline;
    this.#thread.catchUp();
    const all = [...this.#outstanding.values()];
    // A call that was aborted has no timer any more, so it excuses others only until its deadline.
    const isInTime = (each: Outstanding): boolean =>
      each.started && (this.#supervisor.isUnderWay(each.call) || timeLeft(each.call) > 0);
    const own = all.find((each) => each.call === call);
    if (!own || call.deadline > before) return true;
    return !own.started && (all.some(isInTime) || performance.now() - this.#heardAt < timeoutMs);
  }

  #call(call: Call, name: string, target: Target, given: readonly unknown[]): Promise<unknown> {
    // First, so that a call which is refused here is an error to a blocked caller too, and not a promise.
    let beganWaiting!: () => void;
    const waits = new Promise<void>((resolve) => {
      beganWaiting = resolve;
    });
    progressOf.set(call, { waits, callee: this });
    const args = copyArguments(given, name);
    // Calls that were aborted stay in the thread's queue until their turn.
    if (call.signal && this.#outstanding.size >= MAX_QUEUED) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `${MAX_QUEUED} calls to it are queued. Let some finish before calling ${name}.`,
      );
    }
    const id = ++this.#lastId;
    const aborted = call.signal && new Int32Array(new SharedArrayBuffer(4));
    const queued = this.#outstanding.size > 0 && !this.#sent.has(call);
    const notes = name === 'onLoad' ? notesFor(given[1], args[1]) : undefined;
    const message = {
      kind: 'call',
      id,
      name,
      target,
      args,
      signature: portableSignature(call.signature),
      timeLeft: timeLeft(call),
      queued,
      notes,
      aborted,
    } as const;
    // A blocked thread takes no calls, which keeps its code from being interleaved; but for those that it is blocked on.
    const waitsBehind = blockedFor.getStore()?.filter(({ plugin, isOver }) => plugin === this && !isOver()).length ?? 0;
    if (waitsBehind === 0 && !(asker && this.#waitsFor(asker))) this.#thread.send(message);
    else if (this.#blockedOn.size + waitsBehind < MAX_NESTING) this.#thread.sendUrgently(message);
    else
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `the call is inside ${MAX_NESTING} others on its thread. Look for functions that call each other without end.`,
      );

    this.#sent.add(call);
    const abort = (): void => {
      if (aborted) Atomics.store(aborted, 0, 1);
      this.#thread.send({ kind: 'abort', id });
    };
    call.signal?.addEventListener('abort', abort);
    return new Promise((resolve, reject) => {
      this.#outstanding.set(id, {
        call,
        behind: blockedFor.getStore(),
        started: !queued,
        resolve,
        reject,
        beganWaiting,
      });
    }).finally(() => call.signal?.removeEventListener('abort', abort));
  }

  #waitsFor(other: RemotePlugin): boolean {
    const reached = new Set<RemotePlugin>([this]);
    for (const plugin of reached)
      for (const { callee } of plugin.#blockedOn) if (callee instanceof RemotePlugin) reached.add(callee);
    return other !== this && reached.has(other);
  }

  #receive(message: FromThread): void {
    if (message.kind === 'fault') this.#supervisor.fail(this.#unpack(message.error) as PluginError);
    if (message.kind === 'ask') this.#answer(message);
    if (message.kind !== 'started' && message.kind !== 'result') return;
    this.#heardAt = performance.now();
    const outstanding = this.#outstanding.get(message.id);
    if (!outstanding) return;
    if (message.kind === 'started') {
      outstanding.started = true;
      this.#supervisor.restartClock(outstanding.call);
      return;
    }
    const { result } = message;
    this.#memory = message.memory;
    if ('waits' in result) outstanding.beganWaiting();
    else {
      this.#outstanding.delete(message.id);
      keepNotes(message.notes);
      if ('value' in result) outstanding.resolve(result.value);
      else {
        this.#lastStack = { thrown: this.#unpack(result.error), frames: result.error.guestStack };
        outstanding.reject(this.#lastStack.thrown);
      }
    }
  }

  #answer({ id, call: callId, operation, args, blocks }: Extract<FromThread, { kind: 'ask' }>): void {
    const { call, behind = [] } = this.#outstanding.get(callId ?? 0) ?? {};
    const subject =
      operation === 'host' ? String(args[0]) : operation === 'callDependency' ? String(args[1]) : `api.${operation}`;
    const isPlain = operation !== 'host' && operation !== 'callDependency';
    const resultOf = (outcome: Outcome): Result => {
      try {
        if (!outcome.ok) throw outcome.error;
        return { value: isPlain ? outcome.value : copyResult(outcome.value, subject) };
      } catch (error) {
        return { error: packError(error, (each) => this.#keep(each)) };
      }
    };
    let isBlocked = true;
    const send = (result: Result): void => {
      this.#thread[isBlocked ? 'sendUrgently' : 'send']({
        kind: 'answer',
        id,
        result,
        timeLeft: call && timeLeft(call),
      });
      isBlocked = false;
    };

    const outer = asker;
    asker = this;
    const blocked = behind.filter((each) => !each.isOver());
    if (blocks && operation === 'host') blocked.push({ plugin: this, isOver: () => !isBlocked });
    const work = (): unknown => this.#operations[operation](...args);
    const outcome = this.#supervisor.within(call, blocked.length > 0 ? () => blockedFor.run(blocked, work) : work);
    asker = outer;
    if (!outcome.ok || !isPromise(outcome.value)) {
      send(resultOf(outcome));
      return;
    }
    // A dependency on another thread is waited for, so that it looks as it would on the same one.
    const progress = operation === 'callDependency' ? progressOf.get(outcome.value) : undefined;
    const unblock = (result: Result): void => {
      if (progress) this.#blockedOn.delete(progress);
      if (isBlocked || !('waits' in result)) send(result);
    };
    if (progress) {
      this.#blockedOn.add(progress);
      void progress.waits.then(() => unblock({ waits: true }));
    } else if (!blocks) unblock({ waits: true });
    // A blocked thread hears of an abort only through its answer.
    const answer =
      blocks && call?.signal
        ? untilAborted(outcome.value, call.signal, () => abortedError(this.#bundle, subject))
        : outcome.value;
    answer.then(
      (value) => unblock(resultOf({ ok: true, value })),
      (error) => unblock(resultOf({ ok: false, error })),
    );
  }

  #keep(error: unknown): number {
    this.#hostErrors.set(++this.#lastErrorId, error);
    this.#hostErrors.delete(this.#lastErrorId - KEPT_ERRORS);
    return this.#lastErrorId;
  }

  #unpack(sent: SentError): unknown {
    if (sent.id !== undefined && this.#hostErrors.has(sent.id)) return this.#hostErrors.get(sent.id);
    const error = rebuildError(sent, sent.cause && this.#unpack(sent.cause), this.#bundle);
    return error instanceof PluginError ? error : Object.assign(error, { stack: sent.stack });
  }
}

function timeLeft(call: Call): number {
  return call.deadline - performance.now();
}

/** A thread can be ended wherever it is. */
export function withTime(enforces: readonly Guarantee[]): readonly Guarantee[] {
  return (['sandbox', 'time', 'memory'] as const).filter(
    (guarantee) => guarantee === 'time' || enforces.includes(guarantee),
  );
}

function untilAborted(promise: Promise<unknown>, signal: AbortSignal, error: () => Error): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(error());
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    promise.then(resolve, reject).then(() => signal.removeEventListener('abort', abort));
  });
}
