import { Account, type LiveClasses, Loan } from '../../api/live/loan.js';
import { LIVE_READS, LIVE_WRITES, type LiveOperation } from '../../api/live/operations.js';
import { LivePart } from '../../api/live/part.js';
import { liveProxy } from '../../api/live/proxy.js';
import { copyData } from '../../contract/values/copy-data.js';
import { LiveMark, swapLive } from '../../contract/values/live.js';
import { ValueWalk } from '../../contract/values/values.js';

const OPERATIONS: Record<string, LiveOperation> = { ...LIVE_READS, ...LIVE_WRITES };

/** What live data needs of the runtime that borrows it. */
export interface Borrower {
  readonly isNative: boolean;
  readonly classes: LiveClasses;
  /** What it has added, by the data that the host has lent. Set once it has borrowed any. */
  liveAccounts: WeakMap<object, Account> | undefined;
}

/** The live data that one call has borrowed. */
export class LiveLoans {
  readonly #borrower: Borrower;
  readonly #writable = new Map<object, Loan<LivePart>>();
  readonly #readOnly = new Map<object, Loan<LivePart>>();

  constructor(borrower: Borrower) {
    this.#borrower = borrower;
  }

  /** Gives the part for the whole of the marked data. */
  borrow(mark: LiveMark): LivePart {
    const { data } = mark;
    this.#borrower.liveAccounts ??= new WeakMap();
    const { liveAccounts, classes } = this.#borrower;
    const loans = mark.isWritable ? this.#writable : this.#readOnly;
    const account = liveAccounts.get(data) ?? new Account();
    const loan = loans.get(data) ?? new Loan<LivePart>(mark, account, classes);
    liveAccounts.set(data, account);
    loans.set(data, loan);
    return loan.parts.get(data) ?? new LivePart(loan, data);
  }

  end(): void {
    for (const loan of [...this.#writable.values(), ...this.#readOnly.values()]) loan.end();
  }
}

/** Gives a value as the borrower's code gets it. `loans` is called only if the host has marked something in it. */
export function lendLive<T>(value: T, { isNative }: Borrower, loans: () => LiveLoans): T {
  return swapLive(value, (found) => {
    const part = found instanceof LiveMark ? loans().borrow(found) : (found as LivePart);
    return isNative ? proxyFor(part) : part;
  });
}

/** Copies the live data in a value that leaves native code, as an `EngineKit` does for a sandbox. */
export function copyLiveOut<T>(value: T, subject: string, position: number): T {
  const walk = new ValueWalk(subject);
  walk.position = position;
  return swapLive(value, (found) => (found instanceof LivePart ? found.copyOut(walk) : found));
}

/** In native code's state, a stale part stays one, as any stale object does. */
export function copyLiveInState<T>(state: T): T {
  return swapLive(state, (found) => (found instanceof LivePart && !found.isStale ? copyData(found.data) : found));
}

function proxyFor(part: LivePart): object {
  const run = (name: string, ...args: unknown[]): unknown => {
    const result = OPERATIONS[name](part, ...args);
    // A date, a set or a typed array is a copy, as it is in a sandbox.
    return result instanceof LivePart
      ? proxyFor(result)
      : name === 'get' && typeof result === 'object'
        ? copyData(result)
        : result;
  };
  part.proxy ??= liveProxy(part.kind, run, part);
  return part.proxy;
}
