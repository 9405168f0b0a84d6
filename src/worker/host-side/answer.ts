import type { Bundle } from '../../contract/bundle.js';
import { abortedError } from '../../contract/errors.js';
import type { Call, Outcome } from '../../contract/manager.js';
import { isPromise } from '../../contract/values/values.js';
import { factsOf } from '../../contract/waits.js';
import { endLoans } from '../../sandbox/references/callback-refs.js';
import type { ErrorTraffic } from '../errors.js';
import type { AskMessage, Result } from '../protocol.js';
import { type Blocked, type Blocking, blockedFor } from './blocking.js';
import type { Answers } from './questions.js';
import type { HostReferences } from './references.js';

/** What it takes to answer one worker. */
export interface Answerer {
  readonly bundle: Bundle;
  readonly answers: Answers;
  readonly references: HostReferences;
  readonly errors: ErrorTraffic;
  readonly blocking: Blocking;
  /** Runs the host's side of what the plugin asked, as part of `call` if that is still under way. */
  within(call: Call | undefined, work: () => unknown): Outcome;
  /** Gives the outcome of an untimed wait when the plugin may go on with it. */
  waitUntimed(promise: Promise<unknown>, message: AskMessage): Promise<unknown>;
  /** The promises that it has not had the outcome of, by the id of its question. */
  readonly promised: Map<number, Promise<unknown>>;
  /** The worker is blocked on a promise, or is no longer. */
  noteBlocked(call: Call, isBlocked: boolean): void;
  reply(message: AskMessage, result: Result, isUrgent: boolean): void;
}

/** Answers a question that was asked in `call`, for which the workers `behind` are blocked. */
export function answer(answerer: Answerer, message: AskMessage, call?: Call, behind: readonly Blocked[] = []): void {
  const { references, blocking } = answerer;
  const { lead, label, args, blocks } = message;
  const resultOf = (outcome: Outcome): Result => {
    try {
      if (!outcome.ok) throw outcome.error;
      // What `api` itself gives, such as a file, is not held to the limits on values.
      if (!label || label.signature.crossing === 'data') return { value: outcome.value };
      return { serialized: references.pack([outcome.value], { ...label, isResult: true }) };
    } catch (error) {
      return { error: answerer.errors.pack(error) };
    }
  };
  let isBlocked = true;
  const send = (result: Result): void => {
    answerer.reply(message, result, isBlocked);
    isBlocked = false;
  };

  let borrower: Parameters<typeof endLoans>[0] = { loans: undefined };
  const work = (): unknown => {
    const { values = [], walk = borrower } = label && args ? references.unpack(args, label) : {};
    borrower = walk;
    return answerer.answers[message.question](...lead, ...values);
  };
  const blocked = behind.filter((each) => !each.isOver());
  if (blocks && message.question === 'host') blocked.push({ worker: blocking, isOver: () => !isBlocked });
  const outcome = blocking.answering(() =>
    answerer.within(call, blocked.length > 0 ? () => blockedFor.run(blocked, work) : work),
  );
  const promise = outcome.ok && isPromise(outcome.value) ? outcome.value : undefined;
  const result = promise ? undefined : resultOf(outcome);
  endLoans(borrower, promise, !outcome.ok);
  if (!promise) {
    send(result as Result);
    return;
  }
  // A plugin on another worker is waited for, so that it looks as it would on the same thread.
  const isToPlugin = label?.signature.crossing === 'plugins' && !blocking.blocksHost;
  const { isUntimed, progress: known } = factsOf(promise);
  const progress = isToPlugin ? known : undefined;
  const unblock = (result: Result): void => {
    if (progress) blocking.calls.delete(progress);
    if (!('waits' in result)) answerer.promised.delete(message.id);
    if (blocks && call) answerer.noteBlocked(call, false);
    if (isBlocked || !('waits' in result)) send(result);
  };
  answerer.promised.set(message.id, promise);
  if (blocks && call) answerer.noteBlocked(call, true);
  if (progress) {
    blocking.calls.add(progress);
    void progress.waits.then(() => unblock({ waits: true }));
  } else if (!blocks) unblock({ waits: true, isUntimed });
  let settled = isUntimed && !blocks ? answerer.waitUntimed(promise, message) : promise;
  // A blocked worker hears of an abort only through its answer.
  const aborted = (): Error => abortedError(answerer.bundle, label?.subject ?? message.question);
  if (blocks && call?.signal) settled = untilAborted(settled, call.signal, aborted);
  settled.then(
    (value) => unblock(resultOf({ ok: true, value })),
    (error) => unblock(resultOf({ ok: false, error })),
  );
}

/** No call of the worker needs the answer to its question `ask` any more. */
export function giveUp({ promised, bundle }: Answerer, ask: number, isDropped: boolean): void {
  const promise = promised.get(ask);
  if (!promise) return;
  const facts = factsOf(promise);
  promised.delete(ask);
  if (isDropped) facts.sleep?.cancel();
  facts.giveUp?.(abortedError(bundle, 'the host'));
}

function untilAborted(promise: Promise<unknown>, signal: AbortSignal, error: () => Error): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(error());
      factsOf(promise).giveUp?.(error());
    };
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    promise.then(resolve, reject).then(() => signal.removeEventListener('abort', abort));
  });
}
