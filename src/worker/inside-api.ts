import { expectFunction } from '../api/arguments.js';
import type { LogLevel, PluginApi, Unchecked } from '../contract/api.js';
import type { Bundle, BundleFiles } from '../contract/bundle.js';
import { messageOf } from '../contract/errors.js';
import { copyValue, NO_CLASSES } from '../contract/values/kinds.js';
import type { Signature } from '../contract/values/types.js';
import { isPlainObject, ValueWalk } from '../contract/values/values.js';
import { inspect } from '../platform/inspect.js';
import type { Link } from './inside-link.js';

type Functions = Record<string, (...args: unknown[]) => unknown>;

const DATA: Signature = { crossing: 'data' };
const LATER: Signature = { ...DATA, async: true };

/** A plugin's `api` and files on its own thread. Every member asks the real one. */
export class ThreadApi {
  readonly api: PluginApi;
  readonly files: BundleFiles;
  config: unknown;
  readonly #link: Link;
  readonly #callbacks = new Map<number, { fn: (data?: unknown) => unknown; once: boolean }>();
  readonly #handles = new Map<string, Functions>();
  #lastId = 0;

  constructor(link: Link, bundle: Bundle, signatures: Record<string, Signature>, config: unknown) {
    this.#link = link;
    this.config = config;
    const asking =
      (subject: string, signature: Signature, operation: string, ...lead: unknown[]) =>
      (...args: unknown[]): Unchecked =>
        link[signature.async ? 'crossLater' : 'cross'](operation, lead, { subject, signature }, args);
    const member = (name: string, signature = DATA) => asking(`api.${name}`, signature, name);
    const group = (name: string, signature: Signature, methods: string[]): Unchecked =>
      Object.fromEntries(methods.map((method) => [method, asking(`api.${name}.${method}`, signature, name, method)]));
    const host: Functions = Object.create(null);
    for (const [name, signature] of Object.entries(signatures)) host[name] = asking(name, signature, 'host', name);
    const logAt =
      (level: LogLevel) =>
      (message: unknown, fields?: unknown): void =>
        void link.ask(
          'log',
          level,
          isPlainObject(message) || Array.isArray(message) ? loggable(message) : messageOf(message),
          loggable(fields),
        );
    const timer =
      (repeats: boolean) =>
      (callback: () => unknown, ms?: number): number =>
        this.#register(callback, "a timer's callback", !repeats, (id) =>
          asking('a timer', DATA, 'setTimer', id, repeats)(ms),
        );
    const cancel = (id: number): void => void (this.#callbacks.delete(id) && link.ask('cancel', id));
    const state = this;

    this.files = {
      list: member('listFiles'),
      has: member('hasFile'),
      read: member('readFile'),
      readText: member('readText'),
    };
    this.api = Object.freeze({
      host: Object.freeze(host),
      plugin: (id, range) => this.#dependency(id, range),
      bundle,
      readFile: this.files.read,
      readText: this.files.readText,
      log: { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
      get config(): Unchecked {
        return state.config;
      },
      on: (event, listener) =>
        cancel.bind(
          undefined,
          this.#register(listener, 'a listener', false, (id) => asking('api.on', DATA, 'on', id)(event)),
        ),
      emit: member('emit', { crossing: 'event' }),
      setTimeout: timer(false),
      setInterval: timer(true),
      clearTimeout: cancel,
      clearInterval: cancel,
      sleep: member('sleep', LATER),
      valid(object) {
        const id = link.wire.idOf(object);
        return id ? (link.ask('valid', id) as boolean) : typeof object === 'function';
      },
      contribute: member('contribute', { functions: 'keep' }),
      shared: group('shared', { crossing: 'store' }, ['get', 'set', 'delete', 'keys']),
      fs: group('fs', DATA, ['read', 'readText', 'write', 'list', 'remove', 'rename']),
      fetch: member('fetch', LATER),
      env: member('env'),
      system: member('system'),
    } satisfies PluginApi);
  }

  /** Nothing if it was cancelled while the call to it was on its way. */
  takeCallback(id: number): ((data?: unknown) => unknown) | undefined {
    const callback = this.#callbacks.get(id);
    if (callback?.once) this.#callbacks.delete(id);
    return callback?.fn;
  }

  #register(fn: (data?: Unchecked) => unknown, what: string, once: boolean, start: (id: number) => void): number {
    expectFunction(fn, what);
    const id = ++this.#lastId;
    start(id);
    this.#callbacks.set(id, { fn, once });
    return id;
  }

  #dependency(id: string, range?: string): Functions | undefined {
    const names = this.#link.cross('dependency', [], { subject: 'api.plugin', signature: DATA }, [id, range]) as
      | string[]
      | undefined;
    if (!names) return undefined;
    // A name that is missing is looked up again, since a reload may have added it.
    const get = (_: object, name: string): unknown =>
      Object.hasOwn(this.#dependency(id) ?? {}, name) ? handle[name] : undefined;
    const handle: Functions = this.#handles.get(id) ?? Object.create(new Proxy({}, { get }));
    this.#handles.set(id, handle);
    for (const name of Object.keys(handle)) if (!names.includes(name)) delete handle[name];
    for (const name of names.filter((each) => !Object.hasOwn(handle, each))) {
      const value = (...args: unknown[]): unknown =>
        this.#link.cross('callDependency', [id, name], { subject: name, signature: { crossing: 'plugins' } }, args);
      Object.defineProperty(handle, name, { value, enumerable: true, configurable: true });
    }
    return handle;
  }
}

/** Logging must not fail over a field that cannot be copied. */
function loggable(value: unknown, isField = false): unknown {
  try {
    return copyValue(value, new ValueWalk('api.log', undefined, DATA), NO_CLASSES);
  } catch {
    if (isField || !isPlainObject(value)) return inspect(value);
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, loggable(field, true)]));
  }
}
