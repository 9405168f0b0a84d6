import type { PluginError } from '../../contract/errors.js';
import { Guest } from '../instance/guest.js';

/** For an engine that has no `Guest` of its own. Its frames are on the host's stack, where their size is unknown. */
export class HostStackGuest extends Guest {
  protected readonly stackNeeded = 64 * 1024;

  protected stackInUse(): number {
    return Infinity;
  }

  /** No exception can break such an engine, so the loader decides what each one means. */
  override explain(error: unknown): PluginError {
    return this.fault ?? (error as PluginError);
  }
}
