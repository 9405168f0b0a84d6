import type { Manifest } from '../contract/bundle.js';
import type { Guarantee, Limits } from '../contract/manager.js';
import type { Signature } from '../contract/values/types.js';
import type { MessagePort } from '../platform/threads.js';
import type { Layout, Member } from '../sandbox/mods.js';
import type { SentError } from './errors.js';
import type { Label, SerializedValues } from './serialized-values.js';

/** What a thread is started with. */
export interface Start {
  readonly module: string;
  readonly data: unknown;
  readonly bundle: readonly [id: string, version: string, format: string];
  /** Carries all that the thread takes in its own time, and all that it sends. */
  readonly port: MessagePort;
  /** Carries what the thread takes while it is blocked: answers, and calls that would otherwise deadlock. */
  readonly urgentPort: MessagePort;
  /** Counts the messages on `urgentPort`, for the thread to wait on. */
  readonly bell: Int32Array;
  /** Counts the thread's own messages, for the host's thread to wait on during a synchronous callback. */
  readonly hostBell: Int32Array;
}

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
  /** A listener or a timer. */
  | { readonly callback: number }
  | { readonly own: number }
  | { readonly config: SerializedValues };

/** `waits` says that the outcome is a promise's, and follows in a message of its own. */
export type Result =
  | { readonly value: unknown }
  | { readonly serialized: SerializedValues }
  | { readonly error: SentError }
  | { readonly waits: true; readonly isUntimed?: boolean };

export interface ClassDescription {
  readonly name: string;
  readonly members: readonly Omit<Member, 'run'>[];
}

/** Something that the thread asks. With a `label`, a plugin's values follow the leading arguments. */
export interface Question {
  readonly operation: string;
  readonly lead: readonly unknown[];
  readonly label?: Label;
  readonly args?: SerializedValues;
}

/** The thread's functions that the host's thread has let go of once, each with how often it had named it. */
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
  readonly timeLeft: number;
  /** Whether other calls may be ahead of it, so that the thread should say when it starts. */
  readonly queued: boolean;
  /** Set when the call's signal fires, so that one which is still queued does not run. */
  readonly aborted: Int32Array | undefined;
}

/** The outcome of something that the thread asked. `timeLeft` is that of the call it was asked in. */
export interface AnswerMessage extends HostNews {
  readonly kind: 'answer';
  readonly id: number;
  readonly result: Result;
  readonly timeLeft: number | undefined;
}

export type ToThread =
  | CallMessage
  | AnswerMessage
  | (HostNews & ({ readonly kind: 'abort'; readonly id: number } | { readonly kind: 'stop' | 'news' }));

export interface AskMessage extends Question {
  readonly kind: 'ask';
  readonly id: number;
  readonly call: number | undefined;
  /** Whether the thread stays blocked even if the answer has to wait. */
  readonly blocks: boolean;
}

export type FromThread = {
  /** The handles that the thread has given back one hold on. They travel with whatever message is sent next. */
  readonly dropped?: readonly number[];
  /** The fuel that it has used since it last said. It travels with a result or a fault. */
  readonly fuel?: number;
} & (
  | AskMessage
  | { readonly kind: 'ready'; readonly enforces: readonly Guarantee[] }
  /** A call `rests` when its code has stopped running, and all that it waits for is untimed. */
  | { readonly kind: 'started' | 'rests'; readonly id: number }
  | { readonly kind: 'result'; readonly id: number; readonly result: Result; readonly memory: number | undefined }
  | { readonly kind: 'fault'; readonly error: SentError }
  | { readonly kind: 'stopped' | 'news' }
);
