import type { Manifest } from '../contract/bundle.js';
import type { Guarantee, Limits } from '../contract/manager.js';
import type { Signature } from '../contract/types.js';
import type { MessagePort } from '../platform/threads.js';
import type { SentError } from './errors.js';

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
}

export interface Loading {
  readonly path: string;
  readonly verified: boolean;
  readonly manifest: Manifest;
  readonly limits: Limits;
  readonly config: unknown;
  readonly signatures: Record<string, Signature>;
}

export interface Loaded {
  readonly names: readonly string[];
  readonly exports: readonly string[] | undefined;
  readonly enforces: readonly Guarantee[] | undefined;
}

export type Target =
  { readonly load: Loading } | { readonly name: string } | { readonly callback: number } | { readonly config: unknown };

/** `waits` says that the outcome is a promise's, and follows in a message of its own. */
export type Result = { readonly value: unknown } | { readonly error: SentError } | { readonly waits: true };

export interface CallMessage {
  readonly kind: 'call';
  readonly id: number;
  readonly name: string;
  readonly target: Target;
  readonly args: readonly unknown[];
  readonly signature: Signature;
  readonly timeLeft: number;
  /** Whether other calls may be ahead of it, so that the thread should say when it starts. */
  readonly queued: boolean;
  readonly notes: Notes | undefined;
  /** Set when the call's signal fires, so that one which is still queued does not run. */
  readonly aborted: Int32Array | undefined;
}

/** The outcome of something that the thread asked. `timeLeft` is that of the call it was asked in. */
export interface AnswerMessage {
  readonly kind: 'answer';
  readonly id: number;
  readonly result: Result;
  readonly timeLeft: number | undefined;
}

export type ToThread =
  CallMessage | AnswerMessage | { readonly kind: 'abort'; readonly id: number } | { readonly kind: 'stop' };

export type FromThread =
  | { readonly kind: 'ready'; readonly enforces: readonly Guarantee[] }
  | { readonly kind: 'started'; readonly id: number }
  | {
      readonly kind: 'result';
      readonly id: number;
      readonly result: Result;
      readonly memory: number | undefined;
      readonly notes?: Notes | undefined;
    }
  | {
      readonly kind: 'ask';
      readonly id: number;
      readonly call: number | undefined;
      readonly operation: string;
      readonly args: unknown[];
      /** Whether the thread stays blocked even if the answer has to wait. */
      readonly blocks: boolean;
    }
  | { readonly kind: 'fault'; readonly error: SentError }
  | { readonly kind: 'stopped' };

/** A manager's notes on the parts of saved state. In one message with the state, they keep pointing at its parts. */
export type Notes = readonly (readonly [part: object, note: unknown])[];
