import type { Bundle } from '../contract/bundle.js';
import { type ErrorCode, type ErrorDetails, messageOf, PluginError, type SourceLocation } from '../contract/errors.js';

const MAX_CAUSES = 17;
const KEPT_ERRORS = 1024;

/** An exception on its way between the host and a worker. */
export interface SentError {
  /** Set on the host's own errors, so that one which comes back is the same object again. */
  readonly id: number | undefined;
  readonly name: string;
  readonly message: string;
  readonly code: string | undefined;
  readonly stack: string | undefined;
  readonly isPluginError: boolean;
  readonly namesBundle: boolean;
  readonly guestStack: string | undefined;
  readonly thrown?: unknown;
  readonly details?: ErrorDetails | undefined;
  readonly location?: SourceLocation | undefined;
  readonly cause: SentError | undefined;
  /** An `AggregateError`'s. */
  readonly errors: readonly SentError[] | undefined;
}

/** An error must arrive even if what was raised cannot. */
function sendable<T>(value: T): T | undefined {
  try {
    return structuredClone(value);
  } catch {
    return undefined;
  }
}

export function packError(
  thrown: unknown,
  idOf: (error: unknown) => number | undefined,
  room = { left: MAX_CAUSES },
): SentError {
  const { name, code, stack, cause }: Partial<Error> & { code?: unknown } = thrown instanceof Error ? thrown : {};
  const ours = thrown instanceof PluginError ? thrown : undefined;
  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  return {
    id: idOf(thrown),
    name: text(name) ?? 'Error',
    message: messageOf(thrown),
    code: text(code),
    stack: text(stack),
    isPluginError: ours !== undefined,
    namesBundle: ours?.bundle !== undefined,
    guestStack: ours?.guestStack,
    ...(ours?.thrown !== undefined && { thrown: sendable(ours.thrown) }),
    ...(ours?.details && { details: sendable(ours.details) }),
    ...(ours?.location && { location: sendable(ours.location) }),
    cause: cause === undefined || room.left-- <= 0 ? undefined : packError(cause, idOf, room),
    errors:
      thrown instanceof AggregateError && Array.isArray(thrown.errors)
        ? thrown.errors.slice(0, MAX_CAUSES).flatMap((each) => (room.left-- > 0 ? packError(each, idOf, room) : []))
        : undefined,
  };
}

/** Makes an error like the one that was sent. `bundle` is given where the sender spoke of its own plugin. */
export function rebuildError(sent: SentError, cause: unknown, bundle?: Bundle): Error {
  const { name, message, code, guestStack, thrown, details, location } = sent;
  if (sent.isPluginError)
    return new PluginError(code as ErrorCode, message, {
      bundle: sent.namesBundle ? bundle : undefined,
      cause,
      guestStack,
      thrown,
      details,
      location,
    });
  const Standard = [TypeError, RangeError, SyntaxError, ReferenceError].find((type) => type.name === name) ?? Error;
  return Object.assign(
    new Standard(message, cause === undefined ? undefined : { cause }),
    name !== Standard.name && { name },
    code !== undefined && { code },
  );
}

/** The host's end of the errors that cross to one worker. It keeps the last of its own, to know them when they come back. */
export class ErrorTraffic {
  readonly #bundle: Bundle;
  readonly #sent = new Map<number, unknown>();
  #lastId = 0;

  constructor(bundle: Bundle) {
    this.#bundle = bundle;
  }

  pack(thrown: unknown): SentError {
    return packError(thrown, (error) => {
      this.#sent.set(++this.#lastId, error);
      this.#sent.delete(this.#lastId - KEPT_ERRORS);
      return this.#lastId;
    });
  }

  unpack(sent: SentError): unknown {
    if (sent.id !== undefined && this.#sent.has(sent.id)) return this.#sent.get(sent.id);
    const error = rebuildError(sent, sent.cause && this.unpack(sent.cause), this.#bundle);
    if (error instanceof PluginError) return error;
    return Object.assign(
      error,
      { stack: sent.stack },
      sent.errors && { errors: sent.errors.map((each) => this.unpack(each)) },
    );
  }
}

/** The last message of a worker that cannot go on. */
export function faultMessage(error: PluginError): { kind: 'fault'; error: SentError } {
  return { kind: 'fault', error: packError(error, () => undefined) };
}

export function uncaughtError(noun: string, cause: unknown): PluginError {
  const message = `an exception that nothing caught ended its ${noun}: ${messageOf(cause)}. Catch it where it is thrown, and reload the plugin.`;
  return new PluginError('CRASHED', message, { cause });
}

export function exitError(noun: string, code: number): PluginError {
  const message = `its ${noun} exited with code ${code}. Remove process.exit from the plugin, and reload it.`;
  return new PluginError('CRASHED', message);
}

export function unreadableError(noun: string, cause: unknown): PluginError {
  const message = `its ${noun} sent what cannot be read (${messageOf(cause)}). Reload the plugin.`;
  return new PluginError('CRASHED', message, { cause });
}
