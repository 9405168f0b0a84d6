import { PluginError } from '../../../src/index.js';
import type { Debuggee, DebugListener, Traps } from '../../../src/sandbox/index.js';
import { type AskGuest, guestVariables } from '../../shared/debug-helper.js';
import { asText } from '../values/read.js';
import type { Parts } from './callouts.js';
import { type LuaTraps, LuaType, reserve, type StoppedFrame } from './engine.js';

/** Joins the engine's traps and guest/debugger.lua into what the debugger needs. */
export function luaDebuggee(
  { lua, prelude, pusher, reader, output, maps }: Parts,
  hooks: LuaTraps,
  listener: DebugListener,
  captureHost: () => (() => void)[],
): Debuggee {
  let selected: StoppedFrame | undefined;

  const ask: AskGuest = (name, args, walk) => {
    const L = hooks.lendThread();
    const base = lua.top(L);
    reserve(lua, L, args.length + 12);
    const unmute = hooks.muteHook(L);
    try {
      lua.pushRef(L, prelude.askDebugger);
      for (const thread of [L, selected?.thread ?? L]) lua.pushRef(L, hooks.threadRef(thread));
      for (const value of [selected?.height ?? 0, name, ...args]) pusher.push(L, value, undefined, walk);
      if (lua.protectedCall(L, args.length + 4, 0)) return reader.read(L, base + 1, undefined, walk);
      const isText = lua.typeAt(L, -1) === LuaType.string;
      throw new PluginError('SCRIPT_ERROR', isText ? asText(lua.stringAt(L, -1, false, walk)) : 'it raised an error');
    } finally {
      if (!lua.fault) lua.setTop(L, base);
      unmute();
      output.flush();
    }
  };

  const watch = ({ lines, everyLine }: Traps): void => {
    /** The line before, since a line of the author's may have become several. */
    let last = { file: '', line: 0, from: 0 };
    const onLine = (generated: string, from: number): void => {
      const place = maps.placeOf(generated, from);
      if (!place) {
        if (everyLine || lines.get(generated)?.has(from)) listener.reached(generated, from);
        return;
      }
      const { file, line } = place;
      const isSameLine = file === last.file && line === last.line && from > last.from;
      last = { file, line, from };
      if (!isSameLine && (everyLine || lines.get(file)?.has(line))) listener.reached(file, line);
    };
    const wanted = everyLine ? 'all' : [...lines.values()].flatMap((each) => [...each]);
    hooks.watchLines({ lines: wanted, hasMap: (file) => maps.has(file), onLine });
  };

  return {
    ...guestVariables(ask, (frame) => {
      selected = hooks.frames()[frame];
    }),
    setTraps(traps) {
      if (traps) watch(traps);
      else hooks.watchLines(undefined);
    },
    frames: (most) => hooks.frames(most).map((frame) => ({ ...frame, ...maps.placeOf(frame.file, frame.line) })),
    isWaiting: (id) => hooks.isWaiting(id),
    capture() {
      const undos = [hooks.capture(), ...captureHost()];
      return () => {
        for (const undo of undos) undo();
      };
    },
  };
}
