import { expectFunction } from '../api/arguments.js';
import type { LogLevel, PluginApi, Unchecked } from '../contract/api.js';
import type { Bundle, BundleFiles } from '../contract/bundle.js';
import { messageOf } from '../contract/errors.js';
import type { Signature } from '../contract/types.js';
import { isPlainObject } from '../contract/values.js';
import { inspect } from '../platform/machine.js';
import { running } from './inside-call.js';
import type { Link } from './inside-link.js';
import { copyArguments, copyResult } from './values.js';

type Functions = Record<string, (...args: unknown[]) => unknown>;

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
      (subject: string, operation: string, ...lead: unknown[]) =>
      (...args: unknown[]): Unchecked =>
        link.ask(operation, ...lead, ...copyArguments(args, subject));
    const member = (name: string) => asking(`api.${name}`, name);
    const group = (name: string, methods: string[]): Unchecked =>
      Object.fromEntries(methods.map((method) => [method, asking(`api.${name}.${method}`, name, method)]));
    const promising =
      (fn: Functions[string]) =>
      (...args: unknown[]): Unchecked =>
        running.getStore()?.blocks ? fn(...args) : (async () => fn(...args))();
    const host: Functions = Object.create(null);
    for (const [name, { async }] of Object.entries(signatures))
      host[name] = async ? promising(asking(name, 'host', name)) : asking(name, 'host', name);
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
          asking('a timer', 'setTimer', id, repeats)(ms),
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
          this.#register(listener, 'a listener', false, (id) => asking('api.on', 'on', id)(event)),
        ),
      emit: member('emit'),
      setTimeout: timer(false),
      setInterval: timer(true),
      clearTimeout: cancel,
      clearInterval: cancel,
      contribute: member('contribute'),
      shared: group('shared', ['get', 'set', 'delete', 'keys']),
      fs: group('fs', ['read', 'readText', 'write', 'list']),
      fetch: promising(member('fetch')),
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
    const names = this.#link.ask('dependency', ...copyArguments([id, range], 'api.plugin')) as string[] | undefined;
    if (!names) return undefined;
    // A name that is missing is looked up again, since a reload may have added it.
    const get = (_: object, name: string): unknown =>
      Object.hasOwn(this.#dependency(id) ?? {}, name) ? handle[name] : undefined;
    const handle: Functions = this.#handles.get(id) ?? Object.create(new Proxy({}, { get }));
    this.#handles.set(id, handle);
    for (const name of Object.keys(handle)) if (!names.includes(name)) delete handle[name];
    for (const name of names.filter((each) => !Object.hasOwn(handle, each))) {
      const value = (...args: unknown[]): unknown =>
        this.#link.ask('callDependency', id, name, ...copyArguments(args, name));
      Object.defineProperty(handle, name, { value, enumerable: true, configurable: true });
    }
    return handle;
  }
}

/** Logging must not fail over a field that cannot be copied. */
function loggable(value: unknown, isField = false): unknown {
  try {
    return copyResult(value, 'api.log');
  } catch {
    if (isField || !isPlainObject(value)) return inspect(value);
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, loggable(field, true)]));
  }
}
