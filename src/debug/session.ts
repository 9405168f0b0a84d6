// One attached client: its requests, and the stops that they lead to.
import { inspect } from 'node:util';
import type { DebugProtocol } from '@vscode/debugprotocol';
import type { LogRecord } from '../api/log.js';
import { messageOf } from '../contract/errors.js';
import { threadTime } from '../loader/calls/budget.js';
import { type Bound, Breakpoints } from './breakpoints.js';
import { event, type Outgoing, type Request, refusalOf, responseTo } from './protocol.js';
import { Sources } from './sources.js';
import { Step, type StepKind } from './step.js';
import { Stop } from './stop.js';
import type { Target, Targets, TargetWatcher } from './targets.js';

export interface Connection {
  send(message: Outgoing | 'end'): void;
  /** Passes the next request to the session, and says whether there was one. It blocks for at most `ms`. */
  receive(ms: number): boolean;
  /** The client has set its breakpoints. */
  ready(): void;
}

const CODE_FILE = /\.(lua|[cm]?[jt]s)$/;
/** How often to look whether a step that waits can still end. */
const STEP_CHECK_MS = 50;

export class Session implements TargetWatcher {
  isReady = false;
  hasEnded = false;
  readonly #targets: Targets;
  readonly #connection: Connection;
  readonly #sources: Sources;
  readonly #breakpoints: Breakpoints;
  readonly #bound = new WeakMap<Target, Bound>();
  readonly #stopListening: (() => void)[];
  #threads = new Set<number>();
  #stopsOn: readonly string[] = [];
  #showsLog = true;
  #step: Step | 'pause' | undefined;
  /** Set while the client looks at a stop, or a breakpoint's condition runs. No other stop begins then. */
  #stop: Stop | undefined;
  #isStopped = false;
  /** Traps are not moved during a stop, since its end may put the plugin's memory back. */
  #trapsAreStale = false;
  /** Where the console runs code while nothing is stopped. */
  #lastThread: number | undefined;
  #lastId = 0;
  /** Up to when the plugins have been spared the debugger's time. */
  #sparedUntil = 0;

  constructor(targets: Targets, connection: Connection) {
    this.#targets = targets;
    this.#connection = connection;
    this.#sources = new Sources(targets);
    this.#breakpoints = new Breakpoints(targets, this.#sources);
    targets.watcher = this;
    this.#stopListening = (['load', 'reload', 'unload', 'fail'] as const).map((name) =>
      targets.core.notices.on(name, () => this.#reportChanges()),
    );
  }

  handle(request: Request): void {
    if (this.#isStopped) this.#spare();
    const refuse = (error: unknown): void => this.#connection.send(refusalOf(request, messageOf(error)));
    const answer = (body: unknown): void => this.#connection.send(responseTo(request, body));
    try {
      const body = this.#answer(request.command, request.arguments ?? {});
      if (body instanceof Promise) body.then(answer, refuse);
      else answer(body);
    } catch (error) {
      refuse(error);
    }
    if (request.command === 'attach') {
      this.#send('initialized');
      // Helix shows a stop only in a thread whose start it has heard of.
      this.#reportChanges();
    }
    if (request.command === 'disconnect') this.end();
  }

  /** The plugins go on as if the client had never come. */
  end(): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.#isStopped = false;
    this.#targets.watcher = this.#step = undefined;
    for (const stop of this.#stopListening) stop();
    this.#moveTraps();
    this.#send('terminated');
    this.#connection.send('end');
  }

  changed(target: Target): void {
    const began = performance.now();
    if (this.#stop) this.#trapsAreStale = true;
    else this.#setTraps(target);
    this.#reportChanges();
    threadTime.forgive(performance.now() - began);
  }

  logged({ level, bundle, message, fields }: LogRecord): void {
    if (!this.#showsLog) return;
    const output = `${bundle?.id}: ${message}${fields ? ` ${inspect(fields)}` : ''}\n`;
    this.#send('output', { category: level === 'warn' || level === 'error' ? 'stderr' : 'stdout', output });
  }

  reached(target: Target, file: string, line: number, isRepeat: boolean): void {
    const breakpoints = isRepeat ? undefined : this.#bound.get(target)?.get(file)?.get(line);
    const step = this.#step;
    if (this.#stop || (!breakpoints && !step)) return;
    this.#hold(target, (stop) => {
      const print = (text: string): void =>
        this.#send('output', { category: 'console', output: `${target.runtime.secrets.hide(text)}\n` });
      const hit = breakpoints?.filter((each) =>
        this.#breakpoints.stopsAt(each, (code) => stop.evaluateOnTop(code), print),
      );
      if (hit?.length) this.#wait(stop, { reason: 'breakpoint', hitBreakpointIds: hit.map(({ id }) => id) });
      else if (step === 'pause') this.#wait(stop, { reason: 'pause' });
      else if (step?.endsAt(target, line)) this.#wait(stop, { reason: 'step' });
    });
    // Conditions can slow a loop so much that the engine's own next poll is minutes away.
    this.poll();
  }

  requested(target: Target): void {
    this.#hold(target, (stop) => this.#wait(stop, { reason: 'breakpoint', description: 'Paused by the code' }));
  }

  failed(target: Target, kind: 'error' | 'timeout', message: string): void {
    if (!this.#stopsOn.includes(kind) || !target.debuggee?.frames(1).length) return;
    const text = target.runtime.secrets.hide(message);
    this.#hold(target, (stop) => this.#wait(stop, { reason: 'exception', description: `Paused on ${kind}`, text }));
  }

  poll(): void {
    if (this.#stop) return;
    const began = performance.now();
    if (this.#connection.receive(0)) threadTime.forgive(performance.now() - began);
  }

  // biome-ignore lint/suspicious/noExplicitAny: each request has arguments of its own.
  #answer(command: string, args: any): unknown {
    switch (command) {
      case 'attach':
        // `plugbay debug` shows all that its child prints, the log included.
        this.#showsLog = args.showLog !== false;
        return this.#moveTraps();
      case 'configurationDone':
        this.isReady = true;
        return this.#connection.ready();
      case 'disconnect':
        return undefined;
      case 'setBreakpoints': {
        const breakpoints = this.#breakpoints.set(args.source ?? {}, args.breakpoints ?? []);
        this.#moveTraps();
        return { breakpoints };
      }
      case 'setExceptionBreakpoints':
        this.#stopsOn = Array.isArray(args.filters) ? args.filters : [];
        return this.#moveTraps();
      case 'threads': {
        const names = new Map(this.#targets.list().map(({ threadId, runtime }) => [threadId, `${runtime.bundle}`]));
        return { threads: Array.from(names, ([id, name]) => ({ id, name })) };
      }
      case 'loadedSources':
        return { sources: this.#targets.list().flatMap((target) => this.#sourcesOf(target)) };
      case 'source': {
        const sourceReference = args.source?.sourceReference ?? args.sourceReference;
        if (!sourceReference) throw new Error('That file is not in a bundle. Open it from the disk.');
        return { content: this.#sources.textOf({ sourceReference }) };
      }
      case 'pause':
        return this.#isStopped ? undefined : this.#resume('pause');
      case 'continue':
        this.#resume(undefined);
        return { allThreadsContinued: true };
      case 'next':
      case 'stepIn':
      case 'stepOut':
        return this.#beginStep(command, args.threadId);
      case 'stackTrace':
        return this.#stopped().stackTrace(this.#onThread(args.threadId), args);
      case 'evaluate':
        return this.#isStopped ? this.#stopped().evaluate(args) : this.#evaluateWhileRunning(args);
      case 'scopes':
      case 'variables':
      case 'setVariable':
        return this.#stopped()[command](args);
      default:
        throw new Error(`plugbay's debugger has no request ${command}.`);
    }
  }

  #stopped(): Stop {
    if (!this.#stop || !this.#isStopped) throw new Error('No plugin is stopped. Set a breakpoint, or pause first.');
    return this.#stop;
  }

  /** During a reload a thread has two targets, and the one with frames is meant. */
  #onThread(threadId: number): Target | undefined {
    const all = [this.#stopped().target, ...this.#targets.list()];
    return all.find((target) => target.threadId === threadId && target.debuggee?.frames(1).length);
  }

  #sourcesOf(target: Target): DebugProtocol.Source[] {
    const files = target.runtime.source.files.list().filter((file) => CODE_FILE.test(file));
    return files.map((file) => this.#sources.sourceOf(target, file));
  }

  async #evaluateWhileRunning({ expression, context }: DebugProtocol.EvaluateArguments): Promise<object> {
    // The request may have come in the middle of a plugin's run.
    await undefined;
    const all = this.#targets.list().filter(({ debuggee }) => debuggee);
    const target = all.find(({ threadId }) => threadId === this.#lastThread) ?? all[0];
    if (!target || context === 'hover' || context === 'watch') this.#stopped();
    const { core } = this.#targets;
    const { id, version } = target.runtime.bundle;
    const { text } = await core.pluginOf(core.registry.get(id, version)).evaluate(expression);
    return { result: text, variablesReference: 0 };
  }

  #beginStep(kind: StepKind, threadId: number): void {
    const target = this.#onThread(threadId) ?? this.#stopped().target;
    const [origin] = target.debuggee?.frames(1) ?? [];
    const step = origin && new Step(kind, target, origin, this.#targets.list());
    // A timer runs only when no plugin's code does. If the step has not ended by then and does not wait, it never will.
    const check = (): void => {
      if (this.#step !== step) return;
      if (step.isWaiting) setTimeout(check, STEP_CHECK_MS).unref();
      else this.#resume(undefined);
    };
    if (step) setTimeout(check).unref();
    this.#resume(step);
  }

  #resume(step: Step | 'pause' | undefined): void {
    const hasChanged = (step === undefined) !== (this.#step === undefined);
    this.#step = step;
    this.#isStopped = false;
    if (hasChanged) this.#moveTraps();
  }

  /** Runs the debugger's own work in the middle of a plugin's, and charges no plugin for it. */
  #hold(target: Target, work: (stop: Stop) => void): void {
    if (this.#stop) return;
    const stop = new Stop(target, this.#sources, () => ++this.#lastId);
    this.#stop = stop;
    this.#sparedUntil = performance.now();
    try {
      work(stop);
      stop.end();
    } catch (error) {
      this.#send('output', { category: 'stderr', output: `The debugger failed: ${messageOf(error)}\n` });
    } finally {
      this.#stop = undefined;
      if (this.#trapsAreStale) this.#moveTraps();
      this.#spare();
    }
  }

  /** Blocks the host's thread until the client lets it go on, or goes away. */
  #wait({ target }: Stop, why: Omit<DebugProtocol.StoppedEvent['body'], 'threadId'>): void {
    this.#isStopped = true;
    this.#lastThread = target.threadId;
    this.#send('stopped', { ...why, threadId: target.threadId, allThreadsStopped: true });
    while (this.#isStopped) this.#connection.receive(Infinity);
  }

  #spare(): void {
    const now = performance.now();
    threadTime.forgive(now - this.#sparedUntil);
    this.#sparedUntil = now;
  }

  #moveTraps(): void {
    this.#trapsAreStale = this.#stop !== undefined;
    if (!this.#stop) for (const target of this.#targets.list(true)) this.#setTraps(target);
  }

  #setTraps(target: Target): void {
    if (this.hasEnded) {
      target.setTraps(undefined);
      return;
    }
    const bound = this.#breakpoints.boundIn(target);
    const lines = new Map(Array.from(bound, ([file, byLine]) => [file, new Set(byLine.keys())]));
    this.#bound.set(target, bound);
    target.setTraps({ lines, everyLine: this.#step !== undefined, errors: this.#stopsOn.includes('error') });
  }

  #reportChanges(): void {
    const threads = new Set(this.#targets.list().map(({ threadId }) => threadId));
    for (const threadId of threads)
      if (!this.#threads.has(threadId)) this.#send('thread', { reason: 'started', threadId });
    for (const threadId of this.#threads)
      if (!threads.has(threadId)) this.#send('thread', { reason: 'exited', threadId });
    this.#threads = threads;
    for (const breakpoint of this.#breakpoints.review()) this.#send('breakpoint', { reason: 'changed', breakpoint });
  }

  #send(name: string, body?: object): void {
    this.#connection.send(event(name, body));
  }
}
