// The one table of what `api` has. The loader's `api`, each guest's, a worker's, and the types for editors are all made from it.
import type { LogLevel, PluginApi, Unchecked } from '../contract/api.js';
import type { Bundle, BundleFiles } from '../contract/bundle.js';
import { isLiveInUse } from '../contract/values/live.js';
import type { Signature } from '../contract/values/types.js';
import { textOf } from '../platform/bytes/bytes.js';
import { systemFacts } from '../platform/machine.js';
import { readEnv } from './env.js';
import type { Listeners } from './listeners.js';
import type { PluginLog } from './log.js';

/** What the loader has for one plugin, for the members of its `api` to work with. */
export interface ApiServices extends Pick<PluginApi, 'host' | 'plugin' | 'emit' | 'contribute' | 'valid' | 'fetch'> {
  readonly bundle: Bundle;
  readonly files: BundleFiles;
  readonly log: PluginLog;
  readonly listeners: Pick<Listeners, 'add'>;
  readonly timers: {
    set(callback: () => unknown, ms: number | undefined, repeats: boolean): number;
    clear(id: number): void;
    sleep(ms: number): Promise<void>;
  };
  readonly shared: PluginApi['shared'];
  readonly fs: PluginApi['fs'];
  config(): PluginApi['config'];
  /** Gives what to register in place of an argument of `on` or a timer, if that is a function. */
  toRegister(argument: unknown): unknown;
  /** Copies the live data in a native plugin's arguments. A sandbox's arrive as copies. */
  withoutLive(use: string, args: readonly unknown[]): readonly unknown[];
  /** Throws unless the plugin has the permission. `use` is named in the error. */
  allow(use: string, permission: string): unknown;
}

/**
 * A type for editors. A name is `any`, `nothing`, `null`, `boolean`, `integer`, `number`, `string`, `bytes` or `function`.
 * `T[]` is a list, `T{}` a map with text keys, and `A|B` either. An object is a record, whose optional keys end in `?`.
 */
export type EditorType = string | { readonly [key: string]: EditorType };

interface Described {
  readonly description: string;
  readonly gives?: EditorType;
}

export interface ApiFunction<Fn extends (...args: never[]) => unknown = (...args: Unchecked[]) => unknown>
  extends Described {
  /** The parameters, as a record. A guest's further arguments are not read. */
  readonly takes: Exclude<EditorType, string>;
  /** Where its values go. By default it takes and gives only plain data. */
  readonly signature?: Signature;
  /** Checked before `run`. A permission that depends on the arguments is checked by `run`. */
  readonly permission?: string;
  run(services: ApiServices, ...args: Parameters<Fn>): ReturnType<Fn>;
}

export interface ApiValue<Value = unknown> extends Described {
  get(services: ApiServices): Value;
}

type Group = 'log' | 'shared' | 'fs';
type Row<Member> = Member extends (...args: never[]) => unknown ? ApiFunction<Member> : ApiValue<Member>;
type Rows<Members, Prefix extends string = ''> = {
  readonly [Name in keyof Members & string as `${Prefix}${Name}`]: Row<Members[Name]>;
};
type Table = Rows<Omit<PluginApi, Group>> &
  Rows<PluginApi['log'], 'log.'> &
  Rows<PluginApi['shared'], 'shared.'> &
  Rows<PluginApi['fs'], 'fs.'>;

export const PLAIN_DATA: Signature = { crossing: 'data' };
const WAITS: Signature = { crossing: 'data', async: true };
const STORE: Signature = { crossing: 'store' };
const LISTENER: Signature = { crossing: 'listener' };

const logAt = (level: LogLevel): Table['log.info'] => ({
  description: "Writes to the host's log.",
  takes: { message: 'string', 'fields?': 'any{}' },
  // A Lua string that is not UTF-8 arrives as bytes.
  run: ({ log }, message: unknown, fields) =>
    log.write(level, message instanceof Uint8Array ? textOf(message) : message, fields),
});

const setTimer = (repeats: boolean): Table['setTimeout'] => ({
  description: `Calls \`callback\` ${repeats ? 'every' : 'once, after'} \`ms\` on the host's clock. Gives the timer's id.`,
  takes: { callback: 'function', 'ms?': 'number' },
  gives: 'integer',
  signature: LISTENER,
  run: ({ timers }, callback, ms) => timers.set(callback, ms, repeats),
});

const CLEAR_TIMER: Table['clearTimeout'] = {
  description: 'Stops a timer.',
  takes: { timer: 'integer' },
  run: ({ timers }, id) => timers.clear(id),
};

const TABLE: Table = {
  host: {
    description: "The host's functions, values and namespaces.",
    get: ({ host }) => host,
  },
  plugin: {
    description:
      "Gives a declared dependency's functions. Gives nothing if an optional dependency is absent, or is outside `range`.",
    takes: { id: 'string', 'range?': 'string' },
    gives: 'function{}|nothing',
    run: ({ plugin }, id, range) => plugin(id, range),
  },
  bundle: {
    description: "The plugin's own id, version and format.",
    gives: { id: 'string', version: 'string', format: 'string' },
    get: ({ bundle }) => bundle,
  },
  readFile: {
    description: "Reads a file of the plugin's own bundle as bytes.",
    takes: { path: 'string' },
    gives: 'bytes',
    run: ({ files }, path) => files.read(path),
  },
  readText: {
    description: "Reads a file of the plugin's own bundle as text.",
    takes: { path: 'string' },
    gives: 'string',
    run: ({ files }, path) => files.readText(path),
  },
  'log.debug': logAt('debug'),
  'log.info': logAt('info'),
  'log.warn': logAt('warn'),
  'log.error': logAt('error'),
  config: {
    description: "The plugin's settings, with the defaults from its manifest filled in.",
    gives: 'any{}',
    get: ({ config }) => config(),
  },
  on: {
    description:
      'Listens to an event from the host or a plugin. With a `filter`, only to those that have one of its values for each key. Gives the function that removes the listener.',
    takes: { event: 'string', listener: 'function', 'filter?': 'any{}' },
    gives: 'function',
    signature: LISTENER,
    run: ({ listeners }, event, listener, filter) => listeners.add(event, listener, filter),
  },
  emit: {
    description: 'Sends an event to the plugins and the host.',
    takes: { event: 'string', 'data?': 'any' },
    // Only the event's type can say whether a function may cross, so the loader refuses the others.
    signature: { crossing: 'event', functions: 'keep' },
    run: ({ emit }, event, data) => emit(event, data),
  },
  setTimeout: setTimer(false),
  setInterval: setTimer(true),
  clearTimeout: CLEAR_TIMER,
  clearInterval: CLEAR_TIMER,
  sleep: {
    description:
      "Waits `ms` on the host's clock, without using up the call's time. The wait does count where a caller needs an answer in time, as in a hook or in a call from another plugin.",
    takes: { ms: 'number' },
    signature: WAITS,
    run: ({ timers }, ms) => timers.sleep(ms),
  },
  valid: {
    description:
      "Says whether one of the host's objects still exists, or whether another plugin's callback can still be called.",
    takes: { object: 'any' },
    gives: 'boolean',
    signature: { crossing: 'live', functions: 'borrow' },
    run: ({ valid }, object) => valid(object),
  },
  contribute: {
    description: "Adds an item to one of the host's extension points.",
    takes: { point: 'string', item: 'any' },
    signature: { functions: 'keep' },
    run: ({ contribute }, point, item) => contribute(point, item),
  },
  'shared.get': {
    description: "Reads from the store that all of the host's plugins share.",
    takes: { key: 'string' },
    gives: 'any',
    signature: STORE,
    permission: 'shared',
    run: ({ shared }, key) => shared.get(key),
  },
  'shared.set': {
    description: 'Puts a copy of `value` into the shared store.',
    takes: { key: 'string', value: 'any' },
    signature: STORE,
    permission: 'shared',
    run: ({ shared }, key, value) => shared.set(key, value),
  },
  'shared.delete': {
    description: 'Removes a key from the shared store, and says whether it was there.',
    takes: { key: 'string' },
    gives: 'boolean',
    permission: 'shared',
    run: ({ shared }, key) => shared.delete(key),
  },
  'shared.keys': {
    description: 'Lists the keys of the shared store.',
    takes: {},
    gives: 'string[]',
    permission: 'shared',
    run: ({ shared }) => shared.keys(),
  },
  'fs.read': {
    description: 'Reads a file of a granted folder. The path `saves/1.json` needs the permission `fs.read:saves`.',
    takes: { path: 'string' },
    gives: 'bytes',
    run: ({ fs }, path) => fs.read(path),
  },
  'fs.readText': {
    description: 'Reads a file of a granted folder as text. Needs the permission `fs.read:<folder>`.',
    takes: { path: 'string' },
    gives: 'string',
    run: ({ fs }, path) => fs.readText(path),
  },
  'fs.list': {
    description: 'Gives the names in a folder. Needs the permission `fs.read:<folder>`.',
    takes: { path: 'string' },
    gives: 'string[]',
    run: ({ fs }, path) => fs.list(path),
  },
  'fs.write': {
    description: 'Writes a whole file. The path `saves/1.json` needs the permission `fs.write:saves`.',
    takes: { path: 'string', content: 'string|bytes' },
    run: ({ fs }, path, content) => fs.write(path, content),
  },
  'fs.remove': {
    description: 'Removes a file or an empty folder. Needs the permission `fs.write:<folder>`.',
    takes: { path: 'string' },
    run: ({ fs }, path) => fs.remove(path),
  },
  'fs.rename': {
    description:
      'Moves a file or a folder, and replaces a file at `to`. Needs the permission `fs.write:<folder>` for both paths.',
    takes: { from: 'string', to: 'string' },
    run: ({ fs }, from, to) => fs.rename(from, to),
  },
  fetch: {
    description: 'Makes an HTTP request. Needs the permission `net:<host[:port]>`.',
    takes: {
      url: 'string',
      'options?': { 'method?': 'string', 'headers?': 'string{}', 'body?': 'string|bytes|null', 'bytes?': 'boolean' },
    },
    gives: { status: 'integer', ok: 'boolean', url: 'string', headers: 'string{}', body: 'string|bytes' },
    signature: WAITS,
    run: ({ fetch }, url, options) => fetch(url, options ?? undefined),
  },
  env: {
    description: 'Gives an environment variable. Needs the permission `env:<NAME>`.',
    takes: { name: 'string' },
    gives: 'string|nothing',
    run: ({ allow }, name) => readEnv(name, allow),
  },
  system: {
    description: 'Describes the machine.',
    takes: {},
    gives: { platform: 'string', arch: 'string', cpus: 'integer', memoryMb: 'integer', node: 'string' },
    permission: 'system',
    run: () => systemFacts(),
  },
};

/** A row with its path, such as `fs.read`, and the two parts of that path. */
export type ApiMember = (ApiFunction | ApiValue) & {
  readonly path: string;
  readonly group: string | undefined;
  readonly name: string;
};

export const API_MEMBERS: readonly ApiMember[] = Object.entries(TABLE).map(([path, row]) => {
  const [name, group] = path.split('.').reverse();
  return { ...(row as ApiFunction | ApiValue), path, group, name };
});

/** Makes a frozen `api`. `define` gives each member's function, or the getter of its value. */
export function assembleApi(define: (member: ApiMember) => (...args: Unchecked[]) => unknown): PluginApi {
  const api: Record<string, Unchecked> = { log: {}, shared: {}, fs: {} } satisfies Record<Group, object>;
  const groups = Object.values(api);
  for (const member of API_MEMBERS) {
    const { group, name } = member;
    if ('get' in member) Object.defineProperty(api, name, { get: define(member), enumerable: true });
    else (group === undefined ? api : api[group])[name] = define(member);
  }
  for (const group of groups) Object.freeze(group);
  return Object.freeze(api) as PluginApi;
}

/** The `api` on the host's thread, where every check is made. */
export function createApi(services: ApiServices): PluginApi {
  return assembleApi((member) => {
    if ('get' in member) return () => member.get(services);
    const { path, permission, signature, run } = member;
    return (...given) => {
      if (permission !== undefined) services.allow(`api.${path}`, permission);
      const args = isLiveInUse() && signature?.crossing !== 'live' ? services.withoutLive(`api.${path}`, given) : given;
      return run(services, ...(signature === LISTENER ? args.map(services.toRegister) : args));
    };
  });
}

/** Calls the member of an `api` that a row stands for. */
export function callMember(api: PluginApi, { group, name }: ApiMember, args: readonly unknown[]): unknown {
  const owner: Unchecked = group === undefined ? api : api[group as Group];
  return owner[name](...args);
}
