import { PluginError } from '../../src/index.js';
import type { HostErrors } from '../../src/sandbox/index.js';

const TRACEBACK = '\nstack traceback:\n';
/** Frames of the prelude, and of the call that it is run by. */
const HIDDEN_FRAME = /^\t(plugbay:|\[(C|JS)\]: in (function 'xpcall'|\?)$|\(\.\.\.tail calls\.\.\.\))/;

/** The host's error for what the prelude's handler has made of one that Lua raised. */
export function scriptError(text: string, hostErrors: HostErrors, thrown?: unknown): PluginError {
  const split = text.lastIndexOf(TRACEBACK);
  const message = split === -1 ? text : text.slice(0, split);
  const frames = split === -1 ? [] : text.slice(split + TRACEBACK.length).split('\n', 100);
  // Raising a caught error again puts a position in front of it.
  const isSame = ({ text: kept }: { text: string }): boolean =>
    message.endsWith(kept) && /(^|:\d+: )$/.test(message.slice(0, message.length - kept.length).slice(-20));
  // A syntax error has a place, but no frames.
  const place = /^(?:plugin:)?[^\n:]{1,200}:\d+/.exec(message)?.[0];
  const lines = frames.filter((frame) => !HIDDEN_FRAME.test(frame)).map((frame) => frame.trim());
  if (place && !lines.some((line) => line.startsWith(place))) lines.unshift(place);
  return new PluginError('SCRIPT_ERROR', message, {
    cause: hostErrors.find(isSame),
    guestStack: lines.join('\n'),
    thrown,
  });
}
