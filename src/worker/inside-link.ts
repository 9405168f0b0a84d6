import type { AnyFunction, Signature } from '../contract/values/types.js';
import { markUntimed } from '../contract/waits.js';
import { receiveMessageOnPort } from '../platform/threads.js';
import type { Member } from '../sandbox/mods.js';
import { packError, rebuildError, type SentError } from './errors.js';
import { running, type ThreadCall } from './inside-call.js';
import { type MirrorClass, mirrorClass } from './inside-mirrors.js';
import { InsideWire } from './inside-wire.js';
import type { AnswerMessage, CallMessage, ClassDescription, FromThread, Question, Start } from './protocol.js';
import type { Label } from './serialized-values.js';

const BETWEEN_PLUGINS: Signature = { crossing: 'plugins' };

/** The thread's way to the host's: asks and blocks, so that what is synchronous there looks synchronous here. */
export class Link {
  readonly wire = new InsideWire({
    describeClass: (number) => this.#describeClass(number),
    functionFor: (isCallback) => this.#functionFor(isCallback),
    flush: () => this.send({ kind: 'news' }),
  });
  readonly #start: Start;
  readonly #takeCall: (message: CallMessage) => void;
  /** Answers that arrived while an inner question was being waited for. */
  readonly #early = new Map<number, AnswerMessage>();
  readonly #promised = new Map<number, (answer: AnswerMessage) => void>();
  readonly #hostErrors = new WeakMap<object, number | undefined>();
  #lastId = 0;

  constructor(start: Start, takeCall: (message: CallMessage) => void) {
    this.#start = start;
    this.#takeCall = takeCall;
  }

  send(message: FromThread): void {
    const { port, hostBell } = this.#start;
    const dropped = this.wire.takeDropped();
    port.postMessage(dropped ? { ...message, dropped } : message);
    Atomics.add(hostBell, 0, 1);
    Atomics.notify(hostBell, 0);
  }

  /** `lead` and the answer are sent as they are. */
  ask(operation: string, ...lead: unknown[]): unknown {
    return this.#ask({ operation, lead });
  }

  /** As `ask`, with a plugin's values after `lead`. Gives a promise if the host's side did. */
  cross(operation: string, lead: unknown[], label: Label, args: readonly unknown[]): unknown {
    return this.#ask({ operation, lead, label, args: this.wire.pack(args, label) });
  }

  /** As `cross`, for what is declared `async`: it always gives a promise, unless the call blocks. */
  crossLater(...question: Parameters<Link['cross']>): unknown {
    try {
      const result = this.cross(...question);
      return result instanceof Promise || running.getStore()?.blocks ? result : Promise.resolve(result);
    } catch (error) {
      if (running.getStore()?.blocks) throw error;
      return Promise.reject(error);
    }
  }

  settle(answer: AnswerMessage): void {
    this.#promised.get(answer.id)?.(answer);
    this.#promised.delete(answer.id);
  }

  pack(thrown: unknown): SentError {
    return packError(thrown, (error) => (error instanceof Error ? this.#hostErrors.get(error) : undefined));
  }

  #ask(question: Question): unknown {
    const id = ++this.#lastId;
    const call = running.getStore();
    this.send({ kind: 'ask', id, call: call?.id, blocks: call?.blocks === true, ...question });
    const answer = this.#block(id);
    const { result } = answer;
    call?.noteWaits();
    if (!('waits' in result)) return this.#open(answer, call, question);
    this.#open({ ...answer, result: { value: undefined } }, call, question);
    call?.noteWaits(result.isUntimed, 1);
    const promise = new Promise<AnswerMessage>((resolve) => this.#promised.set(id, resolve)).then((later) => {
      call?.noteWaits(result.isUntimed, -1);
      return this.#open(later, call, question);
    });
    return result.isUntimed ? markUntimed(promise) : promise;
  }

  #block(id: number): AnswerMessage {
    const { bell, urgentPort } = this.#start;
    while (!this.#early.has(id)) {
      const rung = Atomics.load(bell, 0);
      const message: AnswerMessage | CallMessage | undefined = receiveMessageOnPort(urgentPort)?.message;
      if (!message) Atomics.wait(bell, 0, rung);
      else {
        this.wire.release(message.released);
        if (message.kind === 'call') this.#takeCall(message);
        else this.#early.set(message.id, message);
      }
    }
    const answer = this.#early.get(id) as AnswerMessage;
    this.#early.delete(id);
    return answer;
  }

  #open({ result, timeLeft }: AnswerMessage, call: ThreadCall | undefined, { label }: Question): unknown {
    if (call && timeLeft !== undefined) call.deadline = performance.now() + timeLeft;
    if ('error' in result) throw this.#unpack(result.error);
    if ('serialized' in result) return this.wire.unpack(result.serialized, label?.signature.field)[0];
    return 'value' in result ? result.value : undefined;
  }

  #unpack(sent: SentError): Error {
    const error = rebuildError(sent, sent.cause && this.#unpack(sent.cause));
    this.#hostErrors.set(error, sent.id);
    return error;
  }

  #describeClass(number: number): MirrorClass {
    const { name, members } = this.ask('describeClass', number) as ClassDescription;
    const bound = members.map((member, index): Member => {
      const label = { subject: member.label, signature: member.signature };
      const run: Member['run'] = (object, args) =>
        this[member.signature.async ? 'crossLater' : 'cross'](
          'member',
          [number, index, this.wire.idOf(object)],
          label,
          args,
        );
      return { ...member, run };
    });
    return mirrorClass(name, bound);
  }

  #functionFor(isCallback: boolean): AnyFunction {
    const label = isCallback
      ? { subject: 'a callback', signature: BETWEEN_PLUGINS }
      : { subject: "a host's function", signature: {} };
    const mirror = (...args: unknown[]): unknown => this.cross('callFunction', [this.wire.idOf(mirror)], label, args);
    return mirror;
  }
}
