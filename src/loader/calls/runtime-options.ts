// What a runtime is handed by the folders above it.
import type { LiveClasses } from '../../api/live/loan.js';
import type { LogLevelName, LogSink } from '../../api/log.js';
import type { OwnEffects } from '../../api/own-effects.js';
import type { Limits } from '../../contract/manager.js';
import type { Keeping } from '../../contract/values/kinds.js';
import type { ValueWalk } from '../../contract/values/values.js';
import type { Clock } from '../../platform/time/timers.js';
import type { ActiveCall } from './call.js';

/** What the host's settings say about one plugin's runs. */
export interface RuntimeOptions {
  readonly limits: Limits;
  readonly hostSetTimeLimit: boolean;
  readonly isDeterministic: boolean;
  readonly clock: Clock | undefined;
  readonly sink: LogSink;
  readonly logLevel: LogLevelName;
}

/** The thread that a plugin's code runs on, if it has one. */
export interface OwnThread {
  /** Whether a call whose time is up was only waiting its turn. */
  excuses(call: ActiveCall): boolean;
  stop(politely: boolean): Promise<void>;
}

/** Wraps the functions of native code on their way out, and unwraps them on their way in. For other code it does nothing. */
export interface NativeFunctions {
  give<T>(value: T, keeping: Keeping | 'state', walk?: Pick<ValueWalk, 'loans'>): T;
  giveResult<T>(value: T, subject: string): T;
  take<T>(value: T): T;
}

export interface RuntimeServices {
  readonly plugin: object;
  readonly nativeFunctions: NativeFunctions;
  readonly classes: LiveClasses;
  readonly effects: OwnEffects;
  readonly bindings: object;
}
