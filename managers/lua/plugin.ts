import { HOOKS, snakeCase } from '../../src/contract/advice.js';
import { DropLog } from '../../src/contract/values/drop-log.js';
import {
  findMainFile,
  type InstanceImage,
  type LoadContext,
  PluginError,
  type PluginInstance,
} from '../../src/index.js';
import { type Debuggee, type DebugListener, type Engine, EngineKit, type ValueWalk } from '../../src/sandbox/index.js';
import type { HostCode } from '../shared/host-code.js';
import { captureFields, type Fields, field, listOf, maybe, readFields, TEXT, writeFields } from '../shared/images.js';
import { Output } from '../shared/output.js';
import { Callouts, type Parts } from './engine/callouts.js';
import { LuaCalls, type Target } from './engine/calls.js';
import { consoleTarget } from './engine/console.js';
import { luaDebuggee } from './engine/debuggee.js';
import {
  type Copying,
  type LuaEngine,
  type LuaKit,
  type LuaTraps,
  LuaType,
  type Ref,
  reserve,
  type Thread,
} from './engine/engine.js';
import type { StartEngine } from './engine/prelude.js';
import { OuterModules } from './modules/modules.js';
import { LuaSourceMaps } from './modules/source-maps.js';
import { LuaHandles } from './values/handles.js';
import { LuaPusher } from './values/push.js';
import { asText, LuaReader } from './values/read.js';
import { LuaRecords } from './values/records.js';

/** Each hook's name, by Lua's spelling of it. */
const LUA_HOOKS = new Map<string, string>(HOOKS.map((hook) => [snakeCase(hook), hook]));
/** A quarter of the limit on memory. */
const COLLECT_ABOVE_PER_MB = 2 ** 18;
const MAX_FUNCTIONS = 100_000;

/** One Lua plugin: its parts, its main file, and the functions that it offers. */
export class LuaPlugin {
  readonly #context: LoadContext;
  readonly #hostCode: HostCode;
  readonly #parts: Parts;
  readonly #calls: LuaCalls;
  readonly #callouts: Callouts;
  readonly #handles: LuaHandles;
  readonly #records: LuaRecords;
  /** The names in the table that the main file gave, if it gave one. */
  #exports: readonly string[] | undefined;
  #fields: Fields | undefined;
  #offered: ReadonlyMap<string, Target> = new Map();

  constructor(context: LoadContext, startEngine: StartEngine, hostCode: HostCode, compat?: '5.1') {
    const { engine: lua, prelude } = startEngine(context.limits);
    const isExact = context.manifest.plugbay?.edition === 2;
    const handles = new LuaHandles(lua, prelude);
    this.#hostCode = hostCode;
    const kit: LuaKit = new EngineKit(context, this.#engine(lua, handles, isExact));
    const records = new LuaRecords(lua, prelude, kit);
    this.#context = context;
    this.#records = records;
    this.#handles = handles;
    this.#parts = {
      lua,
      prelude,
      kit,
      files: context.files,
      isCompatible: (context.manifest.plugbay?.compat ?? compat) !== undefined,
      pusher: new LuaPusher(lua, kit, records, isExact),
      reader: new LuaReader(lua, kit, records, new DropLog(context.api.log.warn)),
      output: new Output(context.api.log),
      maps: new LuaSourceMaps(context.files),
      modules: new OuterModules(hostCode, (id) => kit.sharedCode(id)),
    };
    this.#callouts = new Callouts(this.#parts);
    this.#calls = new LuaCalls(this.#parts, this.#callouts);
    lua.host = this.#callouts;
    lua.readStacks?.((id) => this.#callouts.operation(id)?.name);
    if (lua.stackReader) lua.stackReader.mapStack = (stack) => this.#parts.maps.inText(stack);
  }

  /** Runs the main file. Gives a promise only if that waits. */
  start(): PluginInstance | Promise<PluginInstance> {
    const { lua, prelude, kit, isCompatible } = this.#parts;
    const { call, image } = this.#context;
    if (image) return this.#continueFrom(lua.copying as Copying, image);
    const main = findMainFile(this.#context, ['lua']);
    const seed = Math.floor((lua.seeded?.fraction() ?? Math.random()) * 2 ** 31);
    const args = [main, seed, lua.seeded !== undefined, this.#hostCode.prelude?.toWellFormed(), isCompatible];
    const target: Target = {
      name: 'the main file',
      ref: prelude.start,
      read: (L, index, walk) => {
        // A save allows for the memory that the top-level code keeps, so much garbage must not be counted with it.
        if ((lua.memory() ?? 0) > this.#context.limits.memoryMb * COLLECT_ABOVE_PER_MB) this.#handles.collect();
        const exported = this.#readFunctions(L, index, 1, walk);
        this.#exports = exported && [...exported.keys()];
        return this.#instance(this.#nameFunctions(exported, this.#readFunctions(L, index, 2, walk)));
      },
    };
    lua.run(call, () => kit.installApi(prelude.api));
    return kit.callGuest(call, target, args) as PluginInstance | Promise<PluginInstance>;
  }

  #engine(lua: LuaEngine, handles: LuaHandles, isExact: boolean): Engine<unknown, Ref, Thread> {
    return {
      guest: lua,
      isExact,
      waitsInPlace: true,
      call: (call, target, args) => this.#calls.call(call, target, args),
      evaluate: (call, code) => {
        const offered = Array.from(this.#offered.values(), ({ ref }) => ref);
        return this.#calls.call(call, consoleTarget(this.#parts, findMainFile(this.#context, ['lua']), offered), [
          code,
        ]);
      },
      debug: lua.openTraps && ((listener) => this.#debuggee(listener)),
      read: (L, index, walk) => this.#callouts.readArgument(L, index, walk),
      write: (L, value, walk) => this.#callouts.pushResult(L, value, walk),
      wait: (L, promise, operation) => this.#callouts.suspend(L, promise, operation),
      writeOperation: (L, { id }) => lua.pushOperation(L, id),
      writeHandle: (L, handle, metatable) => handles.push(L, handle, metatable),
      // A handle that Lua is about to collect cannot be brought back.
      findHandle: (L, { id }) => lua.pushHandle(L, id) || undefined,
      writeRef: (L, ref) => lua.pushRef(L, ref),
      newClass: (L, description) => handles.newMetatable(L, description),
      findGuestClass: this.#hostCode.prelude
        ? (name) => onMainThread(lua, (L) => this.#records.findGuestClass(L, name))
        : undefined,
      setGuestClass: (record, metatable) =>
        onMainThread(lua, (L) => {
          lua.pushRef(L, record);
          lua.setMetatable(L, metatable);
        }),
      newNamespace: () => onMainThread(lua, (L) => newTable(lua, L)),
      setMember: (table, name, value, walk) =>
        setField(lua, table, name, (L) => this.#parts.pusher.push(L, value, undefined, walk)),
      removeMember: (table, name) => setField(lua, table, name, (L) => lua.pushNil(L)),
      refs: lua.copying?.ref,
      continueWait: (call, promise, note) => this.#calls.continueWait(call, promise, note),
      release: (ref) => lua.release(ref),
      collect: () => handles.collect(),
      isUnwinding: (exception) => lua.isUnwinding(exception),
    };
  }

  #debuggee(listener: DebugListener): Debuggee {
    const { lua, kit } = this.#parts;
    const traps = lua.openTraps?.() as LuaTraps;
    const captureHost = (): (() => void)[] => [
      kit.capture(),
      captureFields({ ...this.#records.fields(lua.copying as Copying), ...this.#callouts.errors.fields }),
    ];
    return luaDebuggee(this.#parts, traps, listener, captureHost);
  }

  #readFunctions(L: Thread, index: number, position: number, walk: ValueWalk): Map<string, Ref> | undefined {
    const { lua } = this.#parts;
    if (lua.typeAt(L, index) !== LuaType.table) return undefined;
    reserve(lua, L, 6);
    lua.pushItem(L, index, position);
    const table = lua.top(L);
    if (lua.typeAt(L, table) !== LuaType.table) return undefined;
    const functions = new Map<string, Ref>();
    lua.pushNil(L);
    for (let count = 0; lua.next(L, table); lua.setTop(L, table + 1)) {
      if (++count > MAX_FUNCTIONS)
        throw new PluginError('LIMIT_EXCEEDED', `it has more than ${MAX_FUNCTIONS} functions. Export fewer.`);
      const isFunction = lua.typeAt(L, -2) === LuaType.string && lua.typeAt(L, -1) === LuaType.function;
      if (isFunction) functions.set(asText(lua.stringAt(L, -2, false, walk)), lua.keep(L, -1));
    }
    return functions;
  }

  #nameFunctions(exported: Map<string, Ref> | undefined, globals: Map<string, Ref> | undefined): Map<string, Target> {
    const functions = new Map<string, Target>();
    for (const [name, ref] of [...(globals ?? []), ...(exported ?? [])]) {
      const hook = LUA_HOOKS.get(name);
      const spelling = (HOOKS as readonly string[]).includes(name) ? snakeCase(name) : undefined;
      if (!spelling) functions.set(hook ?? name, { name, ref });
      else if (!globals?.has(spelling) && !exported?.has(spelling))
        this.#context.api.log.warn(`${name} is never called: Lua plugins spell it ${spelling}. Rename it.`);
    }
    return functions;
  }

  #instance(functions: Iterable<readonly [string, Target]>): PluginInstance {
    const { lua, kit } = this.#parts;
    const { copying } = lua;
    const targets = Array.from(functions, ([name, fn]) => [name, { ...fn, read: this.#readerFor(name) }] as const);
    this.#offered = new Map(targets);
    return Object.assign(kit.instance(targets), {
      exports: this.#exports,
      memory: () => lua.memory(),
      lendMemory: lua.lendMemory,
      checkpoint: copying && (() => copying.checkpoint([kit.capture(), captureFields(this.#describe(copying))])),
      image:
        copying && (() => ({ memory: copying.memoryImage(), data: writeFields(this.#describe(copying), kit.scope) })),
      sample: lua.sample,
    } satisfies Partial<PluginInstance>);
  }

  #continueFrom(copying: Copying, { memory, data }: InstanceImage): PluginInstance {
    const { kit } = this.#parts;
    copying.continueFrom(memory);
    readFields(this.#describe(copying), data, kit.scope);
    return this.#instance(kit.continueFromImage());
  }

  /** All that is kept for the guest outside its memory and its kit. */
  #describe(copying: Copying): Fields {
    this.#fields ??= {
      ...copying.fields,
      ...this.#calls.fields(copying),
      ...this.#records.fields(copying),
      exports: field(
        maybe(listOf(TEXT, MAX_FUNCTIONS)),
        () => this.#exports,
        (names) => (this.#exports = names),
      ),
    };
    return this.#fields;
  }

  #readerFor(hook: string): Target['read'] {
    const { lua, reader } = this.#parts;
    if (hook === 'onSave') return (L, index, walk) => reader.readExactly(L, index, walk);
    if (hook === 'onHealth') return (L, index) => lua.typeAt(L, index) !== LuaType.boolean || lua.booleanAt(L, index);
    return undefined;
  }
}

/** Lends the main thread's stack to `work`, and leaves it as it was. */
function onMainThread<T>(lua: LuaEngine, work: (L: Thread) => T): T {
  const L = lua.main;
  const top = lua.top(L);
  reserve(lua, L, 6);
  try {
    return work(L);
  } finally {
    if (!lua.fault) lua.setTop(L, top);
  }
}

function newTable(lua: LuaEngine, L: Thread): Ref {
  lua.pushTable(L, 'map', 0);
  return lua.keep(L, -1);
}

function setField(lua: LuaEngine, table: Ref, name: string, pushValue: (L: Thread) => void): void {
  onMainThread(lua, (L) => {
    lua.pushRef(L, table);
    lua.pushText(L, name.toWellFormed());
    pushValue(L);
    lua.setPair(L);
  });
}
