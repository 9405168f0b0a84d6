import { dependencyFunction } from '../../../src/contract/advice.js';
import type { BundleFiles, Signature } from '../../../src/index.js';
import { joinBytes, toBytes } from '../../../src/platform/bytes/bytes.js';
import { EngineKit, type HostOperation, ValueWalk } from '../../../src/sandbox/index.js';
import type { Output } from '../../shared/output.js';
import type { OuterModules } from '../modules/modules.js';
import { missingFileHint, readLuaSource } from '../modules/source.js';
import { asText } from '../values/read.js';
import { type LuaEngine, type LuaKit, LuaType, type Thread } from './engine.js';
import { lateSource, OWN_OPERATIONS } from './prelude.js';

/** The log shortens what is longer than this in any case. */
const MAX_PRINTED = 128 * 1024;
const TAB = toBytes('\t');
const NEWLINE = toBytes('\n');
const DATA: Signature = { crossing: 'data' };
const SIGNATURES: Partial<Record<string, Signature>> = {
  write: { inputs: ['any', 'bytes'], crossing: 'data' },
  callDependency: { crossing: 'plugins' },
};

/** Stands for results that are already on the stack. */
export class Pushed {
  readonly count: number;

  constructor(count: number) {
    this.count = count;
  }
}

const NO_RESULTS = new Pushed(0);

interface Parts {
  readonly lua: LuaEngine;
  readonly kit: LuaKit;
  readonly files: BundleFiles;
  readonly modules: OuterModules;
  readonly output: Output;
  /** Gives the thread that has called the operation. */
  caller(): Thread;
}

/** What the prelude asks of the host beside `api`, in the order of `OWN_OPERATIONS`. */
export function ownOperations({ lua, kit, files, modules, output, caller }: Parts): HostOperation[] {
  const load = (source: Uint8Array, chunkName: string): Pushed => {
    lua.pushNil(caller());
    return unlessBroken(lua, () => new Pushed(lua.load(caller(), source, chunkName) ? 1 : 2));
  };
  const runners: Record<(typeof OWN_OPERATIONS)[number], HostOperation['run']> = {
    drop() {},
    write: (_, [isError, bytes]) => output.write(isError === true, bytes ?? new Uint8Array()),
    print() {
      output.write(false, printed(lua, caller()));
      return NO_RESULTS;
    },
    findFile: (_, [path]) => missingFileHint(files, path),
    loadFile: (_, [path]) => load(readLuaSource(files, path), `@${path}`),
    findModule: (_, [name, isGuess]) => modules.find(name, isGuess === true),
    loadModule: (_, [name]) => load(modules.source(String(name)), `@${name}`),
    loadPart: (_, [name]) => load(lateSource(name), '=plugbay'),
    // Gives a new metatable, and a userdata that has it.
    newUserdata() {
      lua.pushTable(caller(), 'map', 0);
      lua.pushUserdata(caller());
      return new Pushed(2);
    },
    hyperbolic: (_, [name, x]) => (name === 'cosh' ? Math.cosh : name === 'sinh' ? Math.sinh : Math.tanh)(Number(x)),
    uptime: () => kit.uptime(),
    callDependency: ({ api }, [id, name, ...args]) => dependencyFunction(api, id, name)(...args),
    refuseRecordWrite: EngineKit.refuseRecordWrite.run,
    findGuestClasses: () => kit.guestClasses.find(),
    uncaught() {
      if (!lua.debugListener || lua.typeAt(caller(), 1) !== LuaType.string) return;
      const text = asText(lua.stringAt(caller(), 1, false, new ValueWalk('an error')));
      lua.debugListener.failed('error', text.split('\nstack traceback:', 1)[0]);
    },
  };
  return OWN_OPERATIONS.map((name) => ({
    name,
    signature: SIGNATURES[name] ?? DATA,
    // These read their own arguments, and only as far as they need them.
    arity: name === 'print' || name === 'uncaught' ? 0 : undefined,
    run: runners[name],
  }));
}

/** An exception that is not Lua's own has torn down C frames, so the engine cannot go on. */
function unlessBroken<T>(lua: LuaEngine, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw lua.isUnwinding(error) ? error : lua.stop(error);
  }
}

/** The line that `print` makes of its arguments. */
function printed(lua: LuaEngine, L: Thread): Uint8Array {
  const count = lua.top(L);
  const pieces: Uint8Array[] = [];
  for (let index = 1, room = MAX_PRINTED; index <= count && room > 0; index++) {
    const piece = unlessBroken(lua, () => lua.printedAt(L, index, room));
    pieces.push(...(index > 1 ? [TAB, piece] : [piece]));
    room -= piece.length + 1;
  }
  return joinBytes([...pieces, NEWLINE]);
}
