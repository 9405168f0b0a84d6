import { InstallError } from '../platform/embedded.js';
import { inspect } from '../platform/inspect.js';
import type { Bundle } from './bundle.js';
import { clip, printable } from './text.js';

export type ErrorCode =
  | 'BAD_BUNDLE_NAME'
  | 'NOT_FOUND'
  | 'BAD_ARCHIVE'
  | 'BAD_MANIFEST'
  | 'UNKNOWN_FORMAT'
  | 'ALREADY_REGISTERED'
  | 'INCOMPATIBLE_HOST'
  | 'MISSING_DEPENDENCY'
  | 'DEPENDENCY_CYCLE'
  | 'DEPENDENCY_FAILED'
  | 'CONFLICT'
  | 'IN_USE'
  | 'NOT_LOADED'
  | 'MISSING_REQUEST'
  | 'UNKNOWN_FUNCTION'
  | 'BAD_VALUE'
  | 'STALE_OBJECT'
  | 'SCRIPT_ERROR'
  | 'ASYNC_REQUIRED'
  | 'TIMEOUT'
  | 'WAIT_TIMEOUT'
  | 'ABORTED'
  | 'OUT_OF_MEMORY'
  | 'LIMIT_EXCEEDED'
  | 'CRASHED'
  | 'UNHEALTHY'
  | 'PERMISSION_DENIED'
  | 'BAD_CONFIG'
  | 'BAD_SAVE'
  | 'BAD_SIGNATURE'
  | 'FETCH_FAILED';

/** The facts behind an error, from which a host can word it in any language. The error's `code` decides which are there. */
export interface ErrorDetails {
  /** The dependency, or the plugin that this plugin conflicts with. */
  readonly id?: string;
  /** The range of versions that the manifest gives for `id`, or for the host. */
  readonly range?: string;
  /** The versions that there are of `id`, newest first, or the host's one version. */
  readonly found?: readonly string[];
  /** The permission that the plugin lacks. */
  readonly permission?: string;
  /** What is wrong with the settings. `path` lists the keys that lead to the setting. */
  readonly issues?: readonly { readonly path: readonly string[]; readonly message: string }[];
}

/** A place in a plugin's source. Lines and columns count from 1. */
export interface SourceLocation {
  readonly file: string;
  readonly line: number;
  readonly column?: number;
}

interface ErrorFields {
  bundle?: Bundle | undefined;
  cause?: unknown;
  guestStack?: string | undefined;
  thrown?: unknown;
  details?: ErrorDetails | undefined;
  location?: SourceLocation | undefined;
}

const MAX_ERROR_TEXT = 8192;

/** Every failure in plugbay. The message says which plugin, what happened and what to do. */
export class PluginError extends Error {
  /** The kind of failure. Match on the code, because a message's wording may change. */
  readonly code: ErrorCode;
  /** The plugin that the error is about, if there is one. */
  readonly bundle: Bundle | undefined;
  /** Where the error happened in the plugin's code, by file and line. */
  readonly guestStack: string | undefined;
  /** A copy of the value that the plugin threw, if that value was plain data and not an error. */
  declare readonly thrown?: unknown;
  /** The facts behind an error about a dependency, a conflict, the host's version, a permission or settings. */
  declare readonly details?: ErrorDetails;
  /** Where the error happened, in the source that the plugin's author wrote. */
  declare readonly location?: SourceLocation;

  /** The bundle's name is put in front of a message that does not start with it. */
  constructor(code: ErrorCode, message: string, fields: ErrorFields = {}) {
    const { bundle, cause, guestStack, thrown, details, location } = fields;
    const named = bundle && !message.startsWith(`${bundle}`) ? `${bundle}: ${message}` : message;
    // Messages quote plugins and end up in terminals.
    super(printable(clip(named, MAX_ERROR_TEXT)), cause === undefined ? undefined : { cause });
    this.code = code;
    this.bundle = bundle;
    this.guestStack = guestStack ? printable(clip(guestStack, MAX_ERROR_TEXT)) : undefined;
    if (thrown !== undefined) this.thrown = thrown;
    if (details) this.details = details;
    if (location) this.location = location;
  }

  static {
    PluginError.prototype.name = 'PluginError';
  }
}

/** Whether a plugin that causes this error is stopped for it. */
export function isFault(code: unknown): boolean {
  return code === 'TIMEOUT' || code === 'OUT_OF_MEMORY' || code === 'CRASHED';
}

/** The text of anything that can be thrown. */
export function messageOf(thrown: unknown): string {
  try {
    const message = (thrown as { message?: unknown } | null | undefined)?.message;
    return typeof message === 'string'
      ? message
      : typeof thrown === 'object'
        ? inspect(thrown, { depth: 1, breakLength: Infinity })
        : String(thrown);
  } catch {
    return 'a value that cannot be printed';
  }
}

/** Names the bundle in an error that lacks it. Any other exception becomes the cause of one with `code`. */
export function attribute(thrown: unknown, bundle: Bundle | undefined, code: ErrorCode): PluginError {
  if (!(thrown instanceof PluginError))
    return new PluginError(thrown instanceof InstallError ? 'BAD_CONFIG' : code, messageOf(thrown), {
      bundle,
      cause: thrown,
    });
  if (thrown.bundle || !bundle) return thrown;
  return new PluginError(thrown.code, thrown.message, { ...thrown, bundle, cause: thrown.cause });
}

export function timeoutError(
  bundle: Bundle,
  name: string,
  ms: number,
  isStopped: boolean,
  isScript = false,
  limit = 'timeoutMs',
): PluginError {
  return new PluginError(
    'TIMEOUT',
    `${bundle} did not finish ${name} within ${ms} ms${isStopped ? '' : ', and is no longer waited for'}. ` +
      (isScript
        ? 'Its sleeps and untimed waits count here, since someone needs the answer. Start the script from a timer.'
        : `Look for an endless loop or a wait that never ends, or raise ${limit}.`),
    { bundle },
  );
}

export function waitTimeoutError(bundle: Bundle, name: string, ms: number): PluginError {
  const message = `${bundle} waited for more than ${ms} ms in ${name}, so that call was aborted. Look for a slow host function, or raise limits.waitMs.`;
  return new PluginError('WAIT_TIMEOUT', message, { bundle });
}

export function abortedError(bundle: Bundle, name: string, signal?: AbortSignal): PluginError {
  const message = `the call to ${name} was cancelled. Call it again if the result is still needed.`;
  return new PluginError('ABORTED', message, { bundle, cause: signal?.reason });
}
