import { isFault, messageOf, PluginError } from '../contract/errors.js';
import type { ActiveCall } from './call.js';

/** Errors that a plugin was handed by the host or a dependency. They say nothing about its own health. */
const handedOver = new WeakSet<PluginError>();

export function handOver<T>(error: T): T {
  if (error instanceof PluginError) handedOver.add(error);
  return error;
}

/** Turns what plugin code threw into the error for its caller, and stops the plugin if it is a fault. */
export function explain(thrown: unknown, call: ActiveCall): PluginError {
  const { runtime } = call;
  if (runtime.fault) return runtime.fault;
  const { bundle, secrets } = runtime;
  const own = thrown instanceof PluginError && !handedOver.has(thrown) ? thrown : undefined;
  const cause = own ? own.cause : thrown;
  let code = own?.code ?? 'SCRIPT_ERROR';
  let text = messageOf(thrown);
  const stack = own?.guestStack ?? runtime.instance?.guestStack?.(thrown);
  if (code === 'SCRIPT_ERROR' && cause instanceof PluginError) {
    code = isFault(cause.code) ? 'DEPENDENCY_FAILED' : cause.code;
    text = cause.message;
  } else if (code === 'SCRIPT_ERROR') {
    const place = /[^\s()]+:\d+/.exec(stack?.slice(0, 300) ?? '')?.[0];
    if (place && !/\S:\d+/.test(text.slice(0, 300))) text += ` (at ${place})`;
    text += `${/[.!?]$/.test(text) ? '' : '.'} Correct the plugin, or send its author this error's guestStack.`;
  }
  const name = `${bundle}`;
  const complete = own?.bundle === bundle && !text.startsWith(`${name}: `) && text.startsWith(name);
  const message = complete
    ? text
    : `${name} failed in ${call.name}: ${text.startsWith(`${name}: `) ? text.slice(name.length + 2) : text}`;
  const error = handOver(
    new PluginError(code, secrets.hide(message), {
      bundle,
      cause: secrets.hideInError(cause),
      guestStack: stack && secrets.hide(stack),
    }),
  );
  if (isFault(code)) runtime.fail(error);
  return error;
}
