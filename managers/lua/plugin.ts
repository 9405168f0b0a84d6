import { DropLog } from '../../src/contract/values/drop-log.js';
import { findMainFile, type LoadContext, PluginError, type PluginInstance } from '../../src/index.js';
import { Border, Bridge, type HostNames, type Operation, ValueWalk } from '../../src/sandbox/index.js';
import type { HostCode } from '../shared/host-code.js';
import { Output } from '../shared/output.js';
import { Callouts, type Parts } from './engine/callouts.js';
import { IGNORE, LuaCalls, type Target } from './engine/calls.js';
import { LuaType, type Ref, reserve, type Thread } from './engine/engine.js';
import type { StartEngine } from './engine/prelude.js';
import { OuterModules } from './modules/modules.js';
import { LuaHandles } from './values/handles.js';
import { LuaPusher } from './values/push.js';
import { asText, LuaReader } from './values/read.js';

const HOOKS = new Map([
  ['on_load', 'onLoad'],
  ['on_unload', 'onUnload'],
  ['on_save', 'onSave'],
  ['on_health', 'onHealth'],
  ['on_config', 'onConfig'],
]);
/** A quarter of the limit on memory. */
const COLLECT_ABOVE_PER_MB = 2 ** 18;
const MAX_FUNCTIONS = 100_000;

/** One Lua plugin: its parts, its main file, and the functions that it offers. */
export class LuaPlugin {
  readonly #context: LoadContext;
  readonly #hostCode: HostCode;
  readonly #parts: Parts;
  readonly #calls: LuaCalls;
  readonly #handles: LuaHandles;

  constructor(context: LoadContext, startEngine: StartEngine, hostCode: HostCode, compat?: '5.1') {
    const { engine: lua, prelude } = startEngine(context.limits);
    const isExact = context.manifest.plugbay?.edition === 2;
    const told: Target = { name: 'a listener or timer', ref: prelude.callback, read: IGNORE };
    const asked: Target = { name: 'a listener', ref: prelude.callback };
    const operations: Operation[] = [];
    const border: Border<Ref> = new Border(context, {
      isExact,
      call: (call, ref, args) => this.#calls.call(call, { name: 'a callback', ref }, args),
      release: (ref) => lua.release(ref),
      collect: () => handles.collect(),
    });
    const handles = new LuaHandles(lua, prelude, border, operations);
    this.#context = context;
    this.#hostCode = hostCode;
    this.#handles = handles;
    this.#parts = {
      lua,
      prelude,
      border,
      operations,
      files: context.files,
      isCompatible: (context.manifest.plugbay?.compat ?? compat) !== undefined,
      pusher: new LuaPusher(lua, border, handles, isExact),
      reader: new LuaReader(lua, border, new DropLog(context.api.log.warn)),
      output: new Output(context.api.log),
      modules: new OuterModules(hostCode, (id) => border.sharedCode(id)),
      bridge: new Bridge(context, (call, id, data) =>
        this.#calls.call(call, Border.wantsAnswer(call) ? asked : told, [id, data]),
      ),
    };
    const callouts = new Callouts(this.#parts);
    this.#calls = new LuaCalls(this.#parts, callouts);
    lua.keepTo(context);
    lua.host = callouts;
    lua.readStacks?.((id) => (id < 0 ? border.functionOperation(-id) : operations[id])?.name);
  }

  /** Runs the main file. Gives a promise only if that waits. */
  start(): PluginInstance | Promise<PluginInstance> {
    const { lua, prelude, pusher, border, bridge } = this.#parts;
    const { bundle, call } = this.#context;
    const seed = Math.floor((lua.seeded?.fraction() ?? Math.random()) * 2 ** 31);
    const args = [
      findMainFile(this.#context, ['lua']),
      { ...bundle },
      seed,
      lua.seeded !== undefined,
      this.#hostCode.prelude?.toWellFormed(),
      this.#parts.isCompatible,
    ];
    const push: Target['push'] = (L, _, walk) => {
      for (const value of args) pusher.push(L, value, undefined, walk);
      this.#pushNames(L, border.names(bridge));
      return args.length + 1;
    };
    const read: Target['read'] = (L, index, walk) => {
      reserve(lua, L, 2);
      // A save allows for the memory that the top-level code keeps, so much garbage must not be counted with it.
      if ((lua.memory() ?? 0) > this.#context.limits.memoryMb * COLLECT_ABOVE_PER_MB) this.#handles.collect(L);
      return this.#instance(this.#readFunctions(L, index, 1, walk), this.#readFunctions(L, index, 2, walk));
    };
    return this.#calls.call(call, { name: 'the main file', ref: prelude.start, push, read }, args) as
      | PluginInstance
      | Promise<PluginInstance>;
  }

  #pushNames(L: Thread, names: HostNames): void {
    const { lua, pusher, operations } = this.#parts;
    reserve(lua, L, 5);
    lua.pushTable(L, 'map', names.size);
    for (const [name, named] of names) {
      lua.pushText(L, name.toWellFormed());
      if ('operation' in named) lua.pushOperation(L, operations.push(named.operation) - 1);
      else if ('names' in named) this.#pushNames(L, named.names);
      else pusher.push(L, named.value, undefined, new ValueWalk(`the value ${name}`, lua.checkTime));
      lua.setPair(L);
    }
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

  #instance(exported: Map<string, Ref> | undefined, globals: Map<string, Ref> | undefined): PluginInstance {
    const { lua, prelude, border, bridge } = this.#parts;
    const calls = this.#calls;
    const functions: PluginInstance['functions'] = Object.create(null);
    const bind = (target: Target): PluginInstance['functions'][string] =>
      function (...args) {
        return calls.call(this, target, args);
      };
    for (const [name, ref] of [...(globals ?? []), ...(exported ?? [])]) {
      const hook = HOOKS.get(name);
      const spelling = [...HOOKS].find(([, camelCase]) => camelCase === name)?.[0];
      if (!spelling) functions[hook ?? name] = bind({ name, ref, ...(hook && this.#hookTraits(hook)) });
      else if (!globals?.has(spelling) && !exported?.has(spelling))
        this.#context.api.log.warn(`${name} is never called: Lua plugins spell it ${spelling}. Rename it.`);
    }
    const copy = lua.checkpoint?.bind(lua);
    return {
      functions,
      exports: exported && [...exported.keys()],
      memory: () => lua.memory(),
      lendMemory: lua.lendMemory,
      checkpoint:
        copy && (() => copy([border.capture(), bridge.capture(), calls.capture(), ...this.#handles.capture()])),
      sample: lua.sample,
      refreshConfig: bind({ name: 'api.config', ref: prelude.refreshConfig, read: IGNORE }),
    };
  }

  #hookTraits(hook: string): Pick<Target, 'push' | 'read'> {
    const { lua, prelude, pusher, reader } = this.#parts;
    if (hook === 'onSave') return { read: (L, index, walk) => reader.readExactly(L, index, walk) };
    if (hook === 'onHealth')
      return { read: (L, index) => lua.typeAt(L, index) !== LuaType.boolean || lua.booleanAt(L, index) };
    if (hook !== 'onLoad') return { read: IGNORE };
    const push: Target['push'] = (L, args, walk) => {
      lua.pushRef(L, prelude.api);
      for (walk.position = 2; walk.position <= args.length; walk.position++)
        pusher.push(L, args[walk.position - 1], undefined, walk);
      return args.length;
    };
    return { push, read: IGNORE };
  }
}
