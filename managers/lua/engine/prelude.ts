import { snakeCase } from '../../../src/contract/advice.js';
import type { Limits } from '../../../src/index.js';
import type { Bytes } from '../../../src/platform/bytes/bytes.js';
import { readAsset } from '../../../src/platform/package.js';
import { EngineKit, ValueWalk } from '../../../src/sandbox/index.js';
import { UNLIMITED } from '../../shared/unlimited.js';
import type { LuaEngine, Ref, Thread } from './engine.js';

/** The operations that only Lua has. Their ids lie above all of the kit's. */
export const OWN_OPERATIONS = [
  'drop',
  'write',
  'print',
  'findFile',
  'loadFile',
  'findModule',
  'loadModule',
  'loadPart',
  'newUserdata',
  'hyperbolic',
  'uptime',
  'callDependency',
  'refuseRecordWrite',
  'findGuestClasses',
  'uncaught',
] as const;
export const FIRST_OWN_ID = 2 ** 29;

/** What the prelude gives the host, in the order that it gives them. */
const PARTS = [
  'api',
  'xpcall',
  'handler',
  'start',
  'newClass',
  'heldFunction',
  'newTemplate',
  'show',
  'collect',
  'raised',
  'globals',
  'wrapLive',
  'prepareConsole',
  'runConsole',
  'askDebugger',
] as const;

export type Prelude = Readonly<Record<(typeof PARTS)[number], Ref>>;
export interface StartEngine {
  (limits: Limits): { engine: LuaEngine; prelude: Prelude };
  /** Gives the digest of the engine's build, if the engine has images. */
  build?(): string;
}

/** Each is called with the operations and with what the files before it have added to one shared table. */
export const FILES = ['parts', 'machine', 'modules', 'objects', 'api', 'main'];

/** The files that a plugin loads when it first needs them. */
export const LATE_FILES = [
  'preview',
  'old-math',
  'files',
  'compat',
  'bit',
  'converts',
  'live',
  'relink',
  'console',
  'debugger',
];
const lateSources = new Map<string, Bytes>();

export function lateSource(name: string): Bytes {
  if (!LATE_FILES.includes(name)) throw new Error('The prelude has no such part. Leave its functions alone.');
  const source = lateSources.get(name) ?? readAsset(`guest/${name}.lua`);
  lateSources.set(name, source);
  return source;
}

const sources: { lua?: Bytes[]; luac?: Bytes[] } = {};

/** Adds three userdata, and their one metatable, to the table on top. */
function addStandardFiles(lua: LuaEngine, L: Thread): void {
  const top = lua.top(L);
  lua.pushText(L, 'standardFile');
  lua.pushTable(L, 'map', 0);
  const metatable = lua.peek(L, -1);
  lua.setPair(L);
  const table = lua.peek(L, top);
  for (const name of ['stdin', 'stdout', 'stderr']) {
    lua.pushRef(L, metatable);
    lua.pushUserdata(L);
    const file = lua.peek(L, -1);
    lua.pushRef(L, table);
    lua.pushText(L, name);
    lua.pushRef(L, file);
    lua.setPair(L);
    lua.setTop(L, top);
  }
}

/** Pushes a table with the operation for each id, under its name. */
function pushOperations(lua: LuaEngine, L: Thread, ids: ReadonlyMap<string, number>): void {
  lua.pushTable(L, 'map', ids.size);
  for (const [name, id] of ids) {
    lua.pushText(L, name);
    lua.pushOperation(L, id);
    lua.setPair(L);
  }
}

/** Runs the Lua code that every plugin starts with. It calls no operation yet. `luac` is compiled for Lua 5.4. */
export function runPrelude(lua: LuaEngine, form: 'lua' | 'luac' = 'lua'): Prelude {
  sources[form] ??= FILES.map((name) => readAsset(`guest/${name}.${form}`));
  const files = sources[form];
  return lua.run(UNLIMITED, () => {
    const L = lua.main;
    const base = lua.top(L);
    pushOperations(lua, L, new Map(OWN_OPERATIONS.map((name, index) => [name, FIRST_OWN_ID + index])));
    lua.pushText(L, 'api');
    pushOperations(
      lua,
      L,
      new Map(EngineKit.apiFunctions.map(({ name, id }) => [snakeCase(name.slice('api.'.length)), id])),
    );
    lua.setPair(L);
    lua.pushText(L, 'null');
    lua.pushNull(L);
    lua.setPair(L);
    addStandardFiles(lua, L);
    lua.pushTable(L, 'map', 0);
    const shared = [lua.keep(L, base + 1), lua.keep(L, base + 2)];
    for (const source of files) {
      lua.setTop(L, base);
      const compiled = lua.load(L, source, '=plugbay', form === 'luac');
      if (compiled) for (const table of shared) lua.pushRef(L, table);
      if (!compiled || !lua.protectedCall(L, shared.length, 0))
        throw new Error(String(lua.stringAt(L, -1, false, new ValueWalk('the prelude'))));
    }
    const parts = PARTS.map((name, index) => {
      lua.pushItem(L, base + 1, index + 1);
      return [name, lua.keep(L, -1)];
    });
    lua.setTop(L, base);
    return Object.fromEntries(parts) as Prelude;
  });
}
