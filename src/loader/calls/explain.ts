import type { Secrets } from '../../api/secrets.js';
import type { Source } from '../../bundle/source.js';
import type { Bundle } from '../../contract/bundle.js';
import { attribute, isFault, messageOf, PluginError } from '../../contract/errors.js';
import { authorsLocation } from '../../contract/locations.js';
import type { PluginInstance } from '../../contract/manager.js';
import { InstallError } from '../../platform/embedded.js';

/** Errors that a plugin was handed by the host or a dependency. They say nothing about its own health. */
const handedOver = new WeakSet<PluginError>();

export function handOver<T>(error: T): T {
  if (error instanceof PluginError) handedOver.add(error);
  return error;
}

/** Errors that end a call without its having failed. They are not logged. */
export const quietErrors = new WeakSet<object>();

interface Thrower {
  readonly bundle: Bundle;
  readonly source: Source;
  readonly secrets: Secrets;
  readonly instance: PluginInstance | undefined;
}

/** Turns what plugin code threw in the function `where` into the error for its caller. */
export function explain(thrown: unknown, where: string, thrower: Thrower): PluginError {
  const { bundle, source, secrets, instance } = thrower;
  if (thrown instanceof InstallError) return handOver(attribute(thrown, bundle, 'BAD_CONFIG'));
  const own = thrown instanceof PluginError && !handedOver.has(thrown) ? thrown : undefined;
  const cause = own ? own.cause : thrown;
  let code = own?.code ?? 'SCRIPT_ERROR';
  let text = messageOf(thrown);
  const stack = own?.guestStack ?? instance?.guestStack?.(thrown);
  let raised = thrown instanceof Error ? own?.thrown : thrown;
  let details = own?.details;
  if (code === 'SCRIPT_ERROR' && cause instanceof PluginError) {
    details = cause.details;
    raised ??= cause.thrown;
    code = isFault(cause.code) ? 'DEPENDENCY_FAILED' : cause.code;
    text = cause.message;
  } else if (code === 'SCRIPT_ERROR') {
    const place = /[^\s()]+:\d+/.exec(stack?.slice(0, 300) ?? '')?.[0];
    if (place && !/\S:\d+/.test(text.slice(0, 300))) text += ` (at ${place})`;
    text += `${/[.!?]$/.test(text) ? '' : '.'} Correct the plugin, or send its author this error's guestStack.`;
  }
  const name = `${bundle}`;
  const isNamed = text.startsWith(`${name}: `);
  const isComplete = own?.bundle === bundle && !isNamed && text.startsWith(name);
  const message = isComplete ? text : `${name} failed in ${where}: ${isNamed ? text.slice(name.length + 2) : text}`;
  const guestStack = stack && secrets.hide(stack);
  const fields = {
    bundle,
    cause: secrets.hideInError(cause),
    guestStack,
    details: secrets.hideIn(details) as typeof details,
    location: own?.location ?? (guestStack ? authorsLocation(guestStack, source.files) : undefined),
    thrown: secrets.hideInThrown(raised),
  };
  return handOver(new PluginError(code, secrets.hide(message), fields));
}
