import type { Bundle } from '../../contract/bundle.js';
import type { PluginError } from '../../contract/errors.js';
import type { Limits } from '../../contract/manager.js';
import type { Pacer } from '../../platform/time/pacer.js';
import type { Clock } from '../../platform/time/timers.js';
import type { ReloadGate } from './reload-gate.js';
import type { WaitingCalls } from './waits/waiting-calls.js';

/** What a call needs of the runtime that it runs in. */
export interface Runner<Call> {
  readonly bundle: Bundle;
  readonly limits: Limits;
  readonly stopsOnTime: boolean;
  readonly isOnThread: boolean;
  readonly isNative: boolean;
  readonly closed: PluginError | undefined;
  readonly fault: PluginError | undefined;
  readonly retired: object | undefined;
  readonly gate: ReloadGate | undefined;
  readonly clock: Clock | undefined;
  readonly pacer: Pacer;
  readonly bindings: object;
  readonly waiting: WaitingCalls<Call>;
  explain(thrown: unknown, name: string): PluginError;
  logFailure(error: unknown): void;
}
