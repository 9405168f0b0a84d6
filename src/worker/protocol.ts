import type { Layout } from '../api/host-names.js';
import type { Manifest } from '../contract/bundle.js';
import type { Guarantee, Limits } from '../contract/manager.js';
import type { HostClass } from '../contract/values/kinds.js';
import type { Signature } from '../contract/values/types.js';
import type { Member } from '../sandbox/bindings.js';
import type { SentError } from './errors.js';
import type { Label, SerializedValues } from './serialized-values.js';

export interface Loading {
  readonly path: string;
  readonly verified: boolean;
  readonly manifest: Manifest;
  readonly limits: Limits;
  readonly config: SerializedValues;
  readonly layout: Layout | undefined;
  readonly signatures: Record<string, Signature>;
}

export interface Loaded {
  readonly names: readonly string[];
  readonly exports: readonly string[] | undefined;
  readonly enforces: readonly Guarantee[] | undefined;
}

export type Target =
  | { readonly load: Loading }
  | { readonly name: string }
  /** One of the worker's own functions. */
  | { readonly own: number; readonly isListener?: true }
  | { readonly config: SerializedValues };

/** `waits` says that the outcome is a promise's, and follows in a message of its own. */
export type Result =
  | { readonly value: unknown }
  | { readonly serialized: SerializedValues }
  | { readonly error: SentError }
  | { readonly waits: true; readonly isUntimed?: boolean };

export interface ClassDescription extends Omit<HostClass, 'copied'> {
  readonly members: readonly Omit<Member, 'run'>[];
}

export type QuestionKind =
  | ('api' | 'host' | 'valid' | 'files' | 'disk')
  | ('dependency' | 'callDependency' | 'sharedFormat')
  | ('takeExactValues' | 'value' | 'describeClass' | 'guestNames' | 'wantsFunction' | 'member' | 'callFunction');

/** Something that the worker asks. With a `label`, a plugin's values follow the leading arguments. */
export interface Question {
  readonly question: QuestionKind;
  readonly lead: readonly unknown[];
  readonly label?: Label;
  readonly args?: SerializedValues;
}

/** The worker's functions that the host has let go of once, each with how often it had named it. */
export type Released = (readonly [id: number, mentions: number])[];

/** It travels with whatever message is sent next. */
interface HostNews {
  readonly released?: Released | undefined;
}

export interface CallMessage extends HostNews {
  readonly kind: 'call';
  readonly id: number;
  readonly name: string;
  readonly target: Target;
  readonly args: SerializedValues;
  readonly signature: Signature;
  readonly canWait: boolean;
  readonly isHook?: boolean | undefined;
  readonly ignoresResult: boolean;
  readonly timeLeft: number;
  /** Whether other calls may be ahead of it, so that the worker should say when it starts. */
  readonly queued: boolean;
  /**
   * Present if the call has a signal. The flag is set when that fires, so that a call which is still queued does not run.
   * A process has to ask, unless the call is first in line.
   */
  readonly aborted: Int32Array | 'ask' | 'first' | undefined;
}

/** The outcome of something that the worker asked. `timeLeft` is that of the call it was asked in. */
export interface AnswerMessage extends HostNews {
  readonly kind: 'answer';
  readonly id: number;
  readonly result: Result;
  readonly timeLeft: number | undefined;
}

/** A call is `resting` while all that it waits for is untimed. It is `waiting` only under `limits.waitMs`. */
export type CallState = 'running' | 'waiting' | 'resting';

export type ToWorker =
  | CallMessage
  | AnswerMessage
  /** A dependency has other functions now. */
  | (HostNews & { readonly kind: 'dependency'; readonly id: string; readonly names: readonly string[] })
  /** After `giveUp` the call runs on, and only the host functions that work for it are told. */
  | (HostNews & ({ readonly kind: 'abort' | 'giveUp'; readonly id: number } | { readonly kind: 'stop' | 'news' }));

export interface AskMessage extends Question {
  readonly kind: 'ask';
  readonly id: number;
  readonly call: number | undefined;
  /** Whether the worker stays blocked even if the answer has to wait. */
  readonly blocks: boolean;
}

export type FromWorker = {
  /** The handles that the worker has given back once. They travel with whatever message is sent next. */
  readonly dropped?: readonly number[];
  /** The fuel that it has used since it last said. It travels with a result or a fault. */
  readonly fuel?: number;
} & (
  | AskMessage
  /** By the worker's clock, a call's time is up. The answer has what the host's clock says. */
  | { readonly kind: 'overdue'; readonly id: number; readonly call: number }
  | { readonly kind: 'ready'; readonly enforces: readonly Guarantee[] }
  /** With a `question`, the worker waits for an answer that says whether the call is still wanted. */
  | { readonly kind: 'started'; readonly id: number; readonly question?: number }
  | { readonly kind: 'state'; readonly id: number; readonly state: CallState }
  /** No call needs the answer to a question any more. If it `isDropped`, no code waits for it either. */
  | { readonly kind: 'unwanted'; readonly ask: number; readonly isDropped: boolean }
  /** `runMs` is for how long the call's code has run. */
  | {
      readonly kind: 'result';
      readonly id: number;
      readonly result: Result;
      readonly memory: number | undefined;
      readonly runMs?: number;
    }
  | { readonly kind: 'fault'; readonly error: SentError }
  | { readonly kind: 'stopped' | 'news' }
);
