import type { Unchecked } from './api.js';
import type { Bundle } from './bundle.js';
import { PluginError } from './errors.js';
import type { OptionNames } from './options.js';
import { Checks } from './values/checks.js';
import type { Inputs, Output, Signature } from './values/types.js';
import { describeValue } from './values/values.js';

export interface RequestSignature extends Signature {
  /** Whether a plugin may leave the request out. */
  readonly optional?: boolean;
}

/** The keys that a request's signature shares with a host function's. */
export const SIGNATURE_KEYS = {
  inputs: true,
  output: true,
  outputs: true,
  functions: true,
  description: true,
  async: true,
  untimed: true,
  extism: true,
} as const;

/**
 * `S` with only the keys of `Allowed`. As a parameter's type, it makes TypeScript refuse any other key in a literal.
 * The first branch is only there for `S` to be inferred from.
 */
export type Only<S, Allowed> = [S] extends [never] ? S : Pick<S, Extract<keyof Allowed, keyof S>>;

/** A function that the host asks of its plugins. */
export interface Request<S extends RequestSignature = RequestSignature> {
  readonly name: string;
  readonly signature: S;
}

/** A request as the host has registered it. */
export interface HostRequest {
  readonly name: string;
  readonly optional: boolean;
  readonly checks: Checks;
}

export interface CallOptions {
  /** Replaces the plugin's time limit for this call. */
  timeoutMs?: number;
  /** Ends the call with `ABORTED` while the plugin waits. */
  signal?: AbortSignal;
  /** Counts the plugin's sleeps and untimed waits against the deadline. Use it when you need the answer in time. */
  timed?: boolean;
  /** Any value, such as the user. It never enters the plugin. Host functions that the call reaches read it as `this.context`. */
  context?: unknown;
}

export const CALL_OPTIONS: OptionNames<CallOptions> = { timeoutMs: true, signal: true, timed: true, context: true };

/** One plugin's answer to a request or an event that went to all plugins. Check `ok` before you read `value`. */
export type Answer<T> = { bundle: Bundle; ok: true; value: T } | { bundle: Bundle; ok: false; error: PluginError };

type Arguments<R> = R extends Request<infer S> ? Readonly<Inputs<S, 'given', unknown[]>> : readonly unknown[];

/** The argument list may be left out only if the request can do without. */
export type CallRest<R> =
  readonly [] extends Arguments<R>
    ? [args?: Arguments<R>, options?: CallOptions]
    : [args: Arguments<R>, options?: CallOptions];

export type Result<R> = R extends Request<infer S> ? Output<S, 'taken', Unchecked> : Unchecked;

/** Lua spells the hooks in snake_case, so both spellings are taken. */
const HOOK = /^(on(Load|Unload|Save|Health|Config)$|on_(load|unload|save|health|config)$|plugbay)/;

export function isHookName(name: string): boolean {
  return HOOK.test(name);
}

/** Describes a request. Pass the result to `registerRequest` and `callRequest`, and TypeScript infers the types of the call. */
export function defineRequest<const S extends RequestSignature = Record<never, never>>(
  name: string,
  signature?: Only<S, RequestSignature>,
): Request<S> {
  if (typeof name !== 'string' || name === '') {
    throw new PluginError('BAD_CONFIG', `A request's name is ${describeValue(name)}. Give it a name such as 'main'.`);
  }
  if (isHookName(name)) {
    throw new PluginError(
      'BAD_CONFIG',
      `A request cannot be called ${name}: the five hooks and names that start with "plugbay" are reserved. Choose another name.`,
    );
  }
  // A wrong type is reported where it is written, not where the request is first used.
  new Checks(name, signature);
  return Object.freeze({ name, signature: (signature ?? {}) as S });
}
