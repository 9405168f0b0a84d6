import { asyncForm, HOOKS_WITHOUT_RESULT } from '../../contract/advice.js';
import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import type { Call, LoadContext, Outcome, PluginInstance } from '../../contract/manager.js';
import type { Progress } from '../../contract/waits.js';
import { bindingsOf, type HostBindings } from '../../sandbox/bindings.js';
import type { GuestFunction } from '../../sandbox/references/handle-table.js';
import { ErrorTraffic } from '../errors.js';
import type { CallMessage, CallState, FromWorker, Loaded, Result, Target, ToWorker } from '../protocol.js';
import { portableSignature, type SerializedValues } from '../serialized-values.js';
import { type Answerer, answer, giveUp } from './answer.js';
import { type Blocked, Blocking, blockedFor } from './blocking.js';
import type { PluginWorker } from './plugin-worker.js';
import { createAnswers } from './questions.js';
import { HostReferences, type WorkerFunction } from './references.js';

const MAX_QUEUED = 10_000;
const KINDS_FROM_WORKER = new Set<FromWorker['kind']>([
  'ask',
  'overdue',
  'started',
  'state',
  'unwanted',
  'result',
  'fault',
  'news',
]);
const LISTENER = { isListener: true } as const;

/** What a plugin on a worker needs of the loader. */
export interface Supervisor extends Pick<Answerer, 'within'> {
  isUnderWay(call: Call): boolean;
  /** Starts a call's time afresh. */
  restartClock(call: Call): void;
  /** As `waitAside`. */
  waitUntimed(call: Call | undefined, promise: Promise<unknown>, onCancel: () => void): Promise<unknown>;
  noteState(call: Call, state: CallState): void;
  noteRunTime(call: Call, ms: number): void;
  /** For a timeout that runs as part of a call: that call. For any other call, itself. */
  wholeOf(call: Call): Call;
  noteProgress(call: Call, progress: Progress): void;
  /** Throws if the plugin is gone. */
  checkOpen(): void;
  /** Stops the plugin for a fault. */
  fail(error: PluginError): void;
}

/** A call that the worker has not answered. A timer's callback may run as part of another call, and is one too. */
interface Outstanding {
  readonly call: Call;
  /** What its questions are asked in: `call`, or a part of it. */
  readonly part: Call;
  readonly name: string;
  /** The workers that are blocked until this call ends. What it asks of the host is on their behalf too. */
  readonly behind: readonly Blocked[] | undefined;
  state: 'queued' | CallState;
  /** Takes the news that it waits, and then its outcome. */
  report(outcome: Outcome | 'waits'): void;
}

/** Stands on the host's thread for a plugin that runs on a worker. */
export class RemotePlugin {
  readonly #worker: PluginWorker;
  readonly #supervisor: Supervisor;
  readonly #errors: ErrorTraffic;
  readonly #blocking = new Blocking();
  readonly #outstanding = new Map<number, Outstanding>();
  readonly #byCall = new WeakMap<Call, Set<Outstanding>>();
  #answerer!: Answerer;
  #lastId = 0;
  /** When it last began or ended a call. */
  #heardAt = 0;
  #countFuel: LoadContext['countFuel'];
  #memory: number | undefined;
  #lastStack: { thrown: unknown; frames: string | undefined } | undefined;

  constructor(worker: PluginWorker, bundle: Bundle, supervisor: Supervisor) {
    this.#worker = worker;
    this.#supervisor = supervisor;
    this.#errors = new ErrorTraffic(bundle);
    worker.listener = { message: (message) => this.#receive(message), died: (error) => supervisor.fail(error) };
  }

  async load(context: LoadContext): Promise<PluginInstance> {
    const { path, verified, limits, api, call } = context;
    const bindings = bindingsOf(context);
    this.#answerer = this.#answererFor(context, bindings);
    this.#countFuel = context.countFuel;
    const signatures = Object.fromEntries(
      Object.entries(context.signatures).map(([name, signature]) => [name, portableSignature(signature)]),
    );
    const config = (): SerializedValues =>
      this.#answerer.references.pack([api.config], {
        subject: 'api.config',
        signature: { crossing: 'store' },
        isResult: true,
      });
    // The host's own keys may hold what cannot be sent.
    const { extra, ...manifest } = context.manifest;
    const load = { path, verified, manifest, limits, signatures, layout: bindings.layout, config: config() };
    const loaded = (await this.#call(call, { name: 'its top-level code', ref: { load } }, [])) as Loaded;
    const plugin = this;
    const functions: PluginInstance['functions'] = Object.create(null);
    for (const name of loaded.names) {
      const fn = { name, ref: { name }, ignoresResult: HOOKS_WITHOUT_RESULT.includes(name) };
      functions[name] = async function (...args) {
        // The worker has its own `api`.
        return plugin.#call(this, fn, name === 'onLoad' ? args.with(0, undefined) : args);
      };
    }
    return {
      functions,
      exports: loaded.exports,
      enforces: loaded.enforces && this.#worker.guarantees(loaded.enforces),
      memory: () => this.#memory,
      guestStack: (thrown) => (this.#lastStack?.thrown === thrown ? this.#lastStack?.frames : undefined),
      refreshConfig() {
        return plugin.#call(this, { name: 'api.config', ref: { config: config() }, ignoresResult: true }, []);
      },
    };
  }

  /** Whether a call whose time is up has in fact ended or begun to rest, or is only waiting its turn behind calls that are in time. */
  excuses(call: Call, timeoutMs: number): boolean {
    const before = call.deadline;
    this.#worker.catchUp();
    // A call that was aborted has no timer any more, so it excuses others only until its deadline.
    const isInTime = (each: Outstanding): boolean =>
      (each.state === 'running' || each.state === 'waiting') &&
      (this.#supervisor.isUnderWay(each.call) || timeLeft(each.call) > 0);
    const [own] = this.#byCall.get(call) ?? [];
    if (!own || call.deadline > before) return true;
    if (own.state !== 'queued') return false;
    return [...this.#outstanding.values()].some(isInTime) || performance.now() - this.#heardAt < timeoutMs;
  }

  #answererFor(context: LoadContext, bindings: HostBindings): Answerer {
    const references = new HostReferences(bindings, {
      call: (call, fn, args) => this.#callBack(call, fn, args),
      flush: () => this.#send({ kind: 'news' }, false),
    });
    bindings.dependencies.onChange = (id, functions) =>
      this.#send({ kind: 'dependency', id, names: Object.keys(functions) }, false);
    return {
      ...{ bundle: context.bundle, references, errors: this.#errors, blocking: this.#blocking },
      answers: createAnswers(context, bindings, references),
      within: this.#supervisor.within,
      promised: new Map(),
      noteBlocked: (call, isBlocked) => this.#supervisor.noteState(call, isBlocked ? 'waiting' : 'running'),
      waitUntimed: (promise, { call: id = 0 }) =>
        this.#supervisor.waitUntimed(this.#outstanding.get(id)?.call, promise, () =>
          this.#send({ kind: 'abort', id }, false),
        ),
      reply: ({ id, call: callId = 0 }, result, isUrgent) => {
        const asking = this.#outstanding.get(callId);
        if (asking?.state === 'queued') asking.state = 'running';
        this.#send({ kind: 'answer', id, result, timeLeft: asking && timeLeft(asking.call) }, isUrgent);
      },
    };
  }

  #send(message: ToWorker, isUrgent: boolean): void {
    const released = this.#answerer.references.takeNews();
    if (released || message.kind !== 'news') this.#worker.send(released ? { ...message, released } : message, isUrgent);
  }

  /** While the worker is blocked on the code that calls its callback, the host's thread can block on that in turn. */
  #callBack(call: Call, fn: GuestFunction<WorkerFunction>, args: readonly unknown[]): unknown {
    const isForPlugin = call.signature.crossing === 'plugins';
    if (fn.kind === 'listener' || !this.#blocking.isAsking || (call.canWait && !isForPlugin)) {
      if (call.canWait) return this.#call(call, fn, args);
      const message = `${fn.name} runs on a worker thread or in a process, which is not waiting for this call. Use ${asyncForm(fn.kind)}.`;
      throw new PluginError('ASYNC_REQUIRED', message);
    }
    let first: Outcome | 'waits' | undefined;
    const result = this.#call(call, fn, args, (outcome) => {
      first ??= outcome;
    });
    result.catch(() => {});
    this.#blocking.blockingHost(() => {
      while (!first) {
        this.#supervisor.checkOpen();
        call.checkTime();
        this.#worker.awaitMessage(timeLeft(call));
      }
    });
    const outcome = first as Outcome | 'waits';
    if (outcome !== 'waits' && !outcome.ok) throw outcome.error;
    return outcome === 'waits' ? result : outcome.value;
  }

  /** `watch` hears of the call's progress at once, for a caller that blocks the host's thread. */
  #call(
    part: Call,
    { name, ref, kind, ignoresResult = false }: GuestFunction<Target | WorkerFunction>,
    given: readonly unknown[],
    watch?: Outstanding['report'],
  ): Promise<unknown> {
    const call = this.#supervisor.wholeOf(part);
    const id = ++this.#lastId;
    // First, so that a call which is refused here is an error to a blocked caller too, and not a promise.
    let beganWaiting!: () => void;
    const waits = new Promise<void>((resolve) => {
      beganWaiting = resolve;
    });
    this.#supervisor.noteProgress(part, {
      waits,
      callee: this.#blocking,
      giveUp: () => this.#send({ kind: 'giveUp', id }, false),
    });
    // Calls that were aborted stay in the worker's queue until their turn.
    const tooMany = `${MAX_QUEUED} calls to it are queued. Let some finish before calling ${name}.`;
    if (call.signal && this.#outstanding.size >= MAX_QUEUED) throw new PluginError('LIMIT_EXCEEDED', tooMany);
    const isUrgent = this.#blocking.needsCall(watch !== undefined);
    const { signal, canWait, isHook } = call;
    const args = this.#answerer.references.pack(given, { subject: name, signature: call.signature });
    const signature = portableSignature(call.signature);
    const queued = this.#outstanding.size > 0 && !this.#byCall.has(call) && !watch;
    const aborted = signal && this.#abortFlag(queued);
    if ('mentions' in ref) ref.mentions++;
    const target = 'mentions' in ref ? { own: ref.id, ...(kind === 'listener' && LISTENER) } : ref;
    const how = { signature, canWait, isHook, ignoresResult, timeLeft: timeLeft(call), queued, aborted };
    this.#send({ kind: 'call', id, name, target, args, ...how }, isUrgent);

    const abort = (): void => {
      if (aborted instanceof Int32Array) Atomics.store(aborted, 0, 1);
      this.#send({ kind: 'abort', id }, false);
    };
    signal?.addEventListener('abort', abort);
    return new Promise((resolve, reject) => {
      const report: Outstanding['report'] = (outcome) => {
        watch?.(outcome);
        if (outcome === 'waits') return beganWaiting();
        signal?.removeEventListener('abort', abort);
        return outcome.ok ? resolve(outcome.value) : reject(outcome.error);
      };
      const outstanding: Outstanding = {
        call,
        part,
        name,
        behind: blockedFor.value,
        state: queued ? 'queued' : 'running',
        report,
      };
      this.#outstanding.set(id, outstanding);
      this.#byCall.set(call, (this.#byCall.get(call) ?? new Set<Outstanding>()).add(outstanding));
    });
  }

  #abortFlag(isQueued: boolean): CallMessage['aborted'] {
    if (this.#worker.kind.sharesMemory) return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
    return isQueued ? 'ask' : 'first';
  }

  #receive(message: FromWorker): void {
    if (!KINDS_FROM_WORKER.has(message.kind)) throw new Error('it is no known kind of message');
    if (message.fuel) this.#countFuel?.(message.fuel);
    const outstanding = this.#outstanding.get(('call' in message ? message.call : 'id' in message && message.id) || 0);
    if (message.kind === 'fault') this.#supervisor.fail(this.#errors.unpack(message.error) as PluginError);
    else if (message.kind === 'ask') answer(this.#answerer, message, outstanding?.part, outstanding?.behind);
    else if (message.kind === 'unwanted') giveUp(this.#answerer, message.ask, message.isDropped);
    else if (message.kind === 'overdue') this.#tellStatus(message.id, outstanding?.call);
    else if (message.kind === 'started' || message.kind === 'result') this.#heardAt = performance.now();
    if (outstanding && message.kind === 'started') {
      outstanding.state = 'running';
      this.#supervisor.restartClock(outstanding.call);
    } else if (outstanding && message.kind === 'state') {
      outstanding.state = message.state;
      this.#noteState(outstanding.call);
    } else if (outstanding && message.kind === 'result') {
      this.#memory = message.memory;
      if (Number.isFinite(message.runMs)) this.#supervisor.noteRunTime(outstanding.call, message.runMs as number);
      this.#finish(message.id, outstanding, message.result);
    }
    if (message.kind === 'started' && message.question) this.#tellStatus(message.question, outstanding?.call);
    this.#answerer?.references.giveBack(message.dropped);
  }

  /** Answers with whether a call is still wanted, and with its time. */
  #tellStatus(id: number, call: Call | undefined): void {
    const isWanted = call !== undefined && !call.signal?.aborted;
    this.#send({ kind: 'answer', id, result: { value: isWanted }, timeLeft: call && timeLeft(call) }, true);
  }

  #finish(id: number, outstanding: Outstanding, result: Result): void {
    const { call, name, report } = outstanding;
    if ('waits' in result) {
      report('waits');
      return;
    }
    this.#outstanding.delete(id);
    this.#byCall.get(call)?.delete(outstanding);
    try {
      if ('error' in result) {
        this.#lastStack = { thrown: this.#errors.unpack(result.error), frames: result.error.guestStack };
        throw this.#lastStack.thrown;
      }
      const label = { subject: name, signature: call.signature };
      report({
        ok: true,
        value:
          'serialized' in result ? this.#answerer.references.unpack(result.serialized, label).values[0] : undefined,
      });
    } catch (error) {
      report({ ok: false, error });
    }
    this.#noteState(call);
  }

  #noteState(call: Call): void {
    const states = Array.from(this.#byCall.get(call) ?? [], ({ state }) => state);
    if (states.length === 0) return;
    if (states.every((state) => state === 'resting')) this.#supervisor.noteState(call, 'resting');
    else if (states.every((state) => state === 'resting' || state === 'waiting'))
      this.#supervisor.noteState(call, 'waiting');
    else this.#supervisor.noteState(call, 'running');
  }
}

function timeLeft(call: Call): number {
  return call.deadline - performance.now();
}
