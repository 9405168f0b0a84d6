import { PluginError } from '../../../src/index.js';
import type { HostErrors } from '../../../src/sandbox/index.js';

const TRACEBACK = '\nstack traceback:\n';
/** Frames of the prelude, and of the call that it is run by. */
const HIDDEN_FRAME = /^\t(plugbay:|\[(C|JS)\]: in (function 'xpcall'|\?)$|\(\.\.\.tail calls\.\.\.\))/;

/** A local variable often has the name of the global that it was taken from, but one called `module` rarely. */
const OLD_NAME = new RegExp(
  [
    "a nil value \\((?:global|local|upvalue|field|method) '(unpack|loadstring|[gs]etfenv|getn|maxn|gfind|newproxy|gcinfo)'\\)",
    "index a nil value \\((?:global|local|upvalue) '(bit)'\\)",
    "a nil value \\(global '(module)'\\)",
    "(?:variable|global) '(unpack|loadstring|[gs]etfenv|module|bit)' is not declared",
    "module '(bit)' not found",
  ].join('|'),
);

function withCompatHint(message: string): string {
  const name = OLD_NAME.exec(message)?.slice(1).find(Boolean);
  return name
    ? `${message}. ${name} is from Lua 5.1 or LuaJIT: to have it, write compat = "5.1" under [plugbay] in config.toml`
    : message;
}

/** The host's error for what the prelude's handler has made of one that Lua raised. */
export function scriptError(
  text: string,
  hostErrors: HostErrors,
  isCompatible: boolean,
  thrown?: unknown,
): PluginError {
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
  return new PluginError('SCRIPT_ERROR', isCompatible ? message : withCompatHint(message), {
    cause: hostErrors.find(isSame),
    guestStack: lines.join('\n'),
    thrown,
  });
}
