import { PluginError } from '../../contract/errors.js';
import { quote } from '../../contract/text.js';

const MAX_CHAIN_DEPTH = 32;
const MAX_CHAIN_EVENTS = 100_000;

/** An event, and the events whose listeners emitted it. */
export interface EventChain {
  readonly event: string;
  readonly cause: EventChain | undefined;
  readonly depth: number;
  /** Shared by all that follow from one first event. Once it is used up they all stop, however they branch. */
  readonly allowance: { left: number };
}

/** Throws for an event that keeps triggering itself. */
export function extend(cause: EventChain | undefined, event: string): EventChain {
  if (!cause) return { event, cause, depth: 1, allowance: { left: MAX_CHAIN_EVENTS } };
  const { allowance } = cause;
  if (cause.depth >= MAX_CHAIN_DEPTH) allowance.left = 0;
  if (allowance.left-- > 0) return { event, cause, depth: cause.depth + 1, allowance };
  const trail = [event];
  for (let link: EventChain | undefined = cause; link && trail.length < 4; link = link.cause) trail.unshift(link.event);
  throw new PluginError(
    'LIMIT_EXCEEDED',
    `the event ${quote(event)} keeps triggering itself (… → ${trail.join(' → ')}), so it was stopped. Do not emit an event from a listener that it leads back to.`,
  );
}

/** Code that has waited may emit afresh, so that a loop which a listener started can run for ever. */
export function renew(chain: EventChain | undefined): EventChain | undefined {
  if (chain && chain.allowance.left > 0) chain.allowance.left = MAX_CHAIN_EVENTS;
  return chain;
}
