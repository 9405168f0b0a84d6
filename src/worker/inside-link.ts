import { receiveMessageOnPort } from '../platform/threads.js';
import { packError, rebuildError, type SentError } from './errors.js';
import { running, type ThreadCall } from './inside-call.js';
import type { AnswerMessage, CallMessage, FromThread, Start } from './protocol.js';

/** The thread's way to the host's: asks and blocks, so that what is synchronous there looks synchronous here. */
export class Link {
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
    this.#start.port.postMessage(message);
  }

  /** `args` must be plain values. Gives a promise if the host's side did. */
  ask(operation: string, ...args: unknown[]): unknown {
    const id = ++this.#lastId;
    const call = running.getStore();
    this.send({ kind: 'ask', id, call: call?.id, operation, args, blocks: call?.blocks === true });
    const answer = this.#block(id);
    if (!('waits' in answer.result)) return this.#open(answer, call);
    this.#open({ ...answer, result: { value: undefined } }, call);
    return new Promise<AnswerMessage>((resolve) => this.#promised.set(id, resolve)).then((later) =>
      this.#open(later, call),
    );
  }

  settle(answer: AnswerMessage): void {
    this.#promised.get(answer.id)?.(answer);
    this.#promised.delete(answer.id);
  }

  pack(thrown: unknown): SentError {
    return packError(thrown, (error) => (error instanceof Error ? this.#hostErrors.get(error) : undefined));
  }

  #block(id: number): AnswerMessage {
    const { bell, urgentPort } = this.#start;
    while (!this.#early.has(id)) {
      const rung = Atomics.load(bell, 0);
      const message: AnswerMessage | CallMessage | undefined = receiveMessageOnPort(urgentPort)?.message;
      if (!message) Atomics.wait(bell, 0, rung);
      else if (message.kind === 'call') this.#takeCall(message);
      else this.#early.set(message.id, message);
    }
    const answer = this.#early.get(id) as AnswerMessage;
    this.#early.delete(id);
    return answer;
  }

  #open({ result, timeLeft }: AnswerMessage, call: ThreadCall | undefined): unknown {
    if (call && timeLeft !== undefined) call.deadline = performance.now() + timeLeft;
    if ('error' in result) throw this.#unpack(result.error);
    return 'value' in result ? result.value : undefined;
  }

  #unpack(sent: SentError): Error {
    const error = rebuildError(sent, sent.cause && this.#unpack(sent.cause));
    this.#hostErrors.set(error, sent.id);
    return error;
  }
}
