import { setSignature } from '../../contract/values/typed-functions.js';
import type { AnyFunction, Signature } from '../../contract/values/types.js';
import { addFacts } from '../../contract/waits.js';
import { describeFunction, type Member } from '../../sandbox/bindings.js';
import { packError, rebuildError, type SentError } from '../errors.js';
import type { AnswerMessage, CallMessage, ClassDescription, FromWorker, Question, QuestionKind } from '../protocol.js';
import type { Label } from '../serialized-values.js';
import type { HostChannel } from '../transport.js';
import { running, type WorkerCall } from './call.js';
import { type ProxyClass, proxyClass } from './proxies.js';
import { WorkerReferences } from './references.js';

/** A worker's way to the host. It asks and blocks, so that what is synchronous there looks synchronous here. */
export class HostConnection {
  readonly references = new WorkerReferences({
    describeClass: (index) => this.#describeClass(index),
    functionFor: (isCallback, declared) => this.#functionFor(isCallback, declared),
    flush: () => this.send({ kind: 'news' }),
  });
  readonly #channel: HostChannel;
  readonly #takeCall: (message: CallMessage) => void;
  /** Urgent messages that arrived while the worker was waiting for another. */
  readonly #earlyAnswers = new Map<number, AnswerMessage>();
  readonly #earlyCalls: CallMessage[] = [];
  readonly #promised = new Map<number, (answer: AnswerMessage) => void>();
  readonly #hostErrors = new WeakMap<object, number | undefined>();
  #lastId = 0;

  constructor(channel: HostChannel, takeCall: (message: CallMessage) => void) {
    this.#channel = channel;
    this.#takeCall = takeCall;
  }

  send(message: FromWorker): void {
    const dropped = this.references.takeDropped();
    this.#channel.send(dropped ? { ...message, dropped } : message);
  }

  /** Asks a question whose arguments and answer are sent as they are. */
  ask(question: QuestionKind, ...lead: unknown[]): unknown {
    return this.#ask({ question, lead });
  }

  /**
   * As `ask`, with a plugin's values after `lead`. Gives a promise if the host's side did. What is declared `async`
   * always gives one, unless the call blocks.
   */
  call(question: QuestionKind, lead: unknown[], label: Label, args: readonly unknown[]): unknown {
    const givesPromise = label.signature.async === true && !running.value?.blocks;
    try {
      const result = this.#ask({ question, lead, label, args: this.references.pack(args, label) });
      return givesPromise ? Promise.resolve(result) : result;
    } catch (error) {
      if (givesPromise) return Promise.reject(error);
      throw error;
    }
  }

  /** Asks how much time a call has left. The guest may be in the middle of anything, so no call is taken meanwhile. */
  timeLeft(call: number): number | undefined {
    const id = ++this.#lastId;
    this.send({ kind: 'overdue', id, call });
    return this.#block(id, false).timeLeft;
  }

  /** Says that a queued call's turn has come, and asks whether its caller still wants it. */
  mayStart(call: number): boolean {
    const id = ++this.#lastId;
    this.send({ kind: 'started', id: call, question: id });
    const { result } = this.#block(id, false);
    return 'value' in result && result.value === true;
  }

  settle(answer: AnswerMessage): void {
    this.#promised.get(answer.id)?.(answer);
    this.#promised.delete(answer.id);
  }

  packError(thrown: unknown): SentError {
    return packError(thrown, (error) => (error instanceof Error ? this.#hostErrors.get(error) : undefined));
  }

  #ask(question: Question): unknown {
    const id = ++this.#lastId;
    const call = running.value?.current;
    call?.wake();
    this.send({ kind: 'ask', id, call: call?.id, blocks: call?.blocks === true, ...question });
    const answer = this.#block(id, true);
    const { result } = answer;
    if (!('waits' in result)) return this.#open(answer, call, question);
    this.#open({ ...answer, result: { value: undefined } }, call, question);
    const wait = call?.awaitAnswer(id, result.isUntimed === true);
    const promise = new Promise<AnswerMessage>((resolve) => this.#promised.set(id, resolve)).then((later) => {
      if (wait) call?.endWait(wait);
      return this.#open(later, call, question);
    });
    return result.isUntimed ? addFacts(promise, { isUntimed: true }) : promise;
  }

  #block(id: number, takesCalls: boolean): AnswerMessage {
    while (!this.#earlyAnswers.has(id)) {
      const waiting = takesCalls ? this.#earlyCalls.shift() : undefined;
      if (waiting) this.#takeCall(waiting);
      else this.#receiveUrgent();
    }
    const answer = this.#earlyAnswers.get(id) as AnswerMessage;
    this.#earlyAnswers.delete(id);
    return answer;
  }

  #receiveUrgent(): void {
    const message = this.#channel.receiveUrgent() as AnswerMessage | CallMessage;
    this.references.release(message.released);
    if (message.kind === 'call') this.#earlyCalls.push(message);
    else this.#earlyAnswers.set(message.id, message);
  }

  #open({ result, timeLeft }: AnswerMessage, call: WorkerCall | undefined, { label }: Question): unknown {
    if (call && timeLeft !== undefined) call.deadline = performance.now() + timeLeft;
    if ('error' in result) throw this.#unpackError(result.error);
    if ('serialized' in result) return this.references.unpack(result.serialized, label?.signature.field)[0];
    return 'value' in result ? result.value : undefined;
  }

  #unpackError(sent: SentError): Error {
    const error = rebuildError(sent, sent.cause && this.#unpackError(sent.cause));
    this.#hostErrors.set(error, sent.id);
    return error;
  }

  #describeClass(classIndex: number): ProxyClass {
    const { members, ...description } = this.ask('describeClass', classIndex) as ClassDescription;
    const bound = members.map((member, index): Member => {
      const label = { subject: member.label, signature: member.signature };
      return {
        ...member,
        run: (object, args) => this.call('member', [classIndex, index, this.references.idOf(object)], label, args),
      };
    });
    return proxyClass(description, bound);
  }

  #functionFor(isCallback: boolean, declared?: Signature): AnyFunction {
    const { name: subject, signature } = describeFunction(isCallback, '', declared);
    const proxy = (...args: unknown[]): unknown =>
      this.call('callFunction', [this.references.idOf(proxy)], { subject, signature }, args);
    return setSignature(proxy, declared);
  }
}
