import { ClassTable } from '../../api/classes/class-table.js';
import type { ClassOptionsFor } from '../../api/classes/options.js';
import type { ExtensionPoint, ExtensionPointDefinition, ItemOf } from '../../api/contributions.js';
import { HostNames } from '../../api/host-names.js';
import { FORMAT } from '../../bundle/name.js';
import type { Unchecked } from '../../contract/api.js';
import { PluginError } from '../../contract/errors.js';
import { defineEvent, type EventDefinition, HostEvent, type TypedEventOptions } from '../../contract/event.js';
import type { Manager } from '../../contract/manager.js';
import { checkOptions, checkPermissionKey } from '../../contract/options.js';
import {
  defineRequest,
  type HostRequest,
  type Only,
  type Request,
  type RequestSignature,
  SIGNATURE_KEYS,
} from '../../contract/request.js';
import { didYouMean, listOf, quote } from '../../contract/text.js';
import { Checks, compileCheck } from '../../contract/values/checks.js';
import { holdsFunction } from '../../contract/values/composites.js';
import { swapFunctions } from '../../contract/values/copy-data.js';
import type { Class, Inputs, Output, Signature, Type } from '../../contract/values/types.js';
import { describeValue } from '../../contract/values/values.js';
import type { Plugin } from '../catalogue/plugin.js';
import type { Settings } from '../catalogue/settings.js';

/** A host function's `this`. */
export interface HostCall {
  /** The plugin that called. */
  readonly plugin: Plugin;
  /** The option `context` of the call that has led here. It is `undefined` in timers, in hooks and in code that has outlived its call. */
  readonly context: Unchecked;
  /** Aborts when no call needs the function's promise any more, or when the plugin goes. */
  readonly signal: AbortSignal;
  /**
   * Makes a change that is undone when the calling plugin unloads or is replaced. `apply` makes the change, and returns
   * the function that undoes it. `apply` may run later, more than once, or never. If several effects have the same
   * `key`, only the last in plugin order is applied. Gives a function that undoes the change early.
   */
  effect(apply: () => (() => unknown) | undefined, options?: { key?: string }): () => void;
}

export type ClassOptions<Instance = Unchecked> = ClassOptionsFor<Instance, HostCall>;

/** What the host offers its plugins and asks of them. Plugins see what was registered before they loaded. */
export interface LoaderContext {
  /** Lets the loader run the bundles of one format, as in `ctx.registerManager(new LuaManager())`. */
  registerManager(manager: Manager): void;
  /**
   * Offers plugins a function. The arguments and the result are checked against `signature`. Unless `fn` is an arrow
   * function, it can use `this.plugin`, `this.context`, `this.signal` and `this.effect`.
   */
  registerFunction<const S extends Signature = Record<never, never>>(
    name: string,
    fn: NoInfer<
      (
        this: HostCall,
        ...args: Inputs<S, 'taken', Unchecked[]>
      ) => Output<S, 'given', unknown> | PromiseLike<Output<S, 'given', unknown>>
    >,
    signature?: Only<S, Signature>,
  ): void;
  /** Makes the dotted names under `name` nest, so that plugins write `world.spawn(…)`. */
  registerNamespace(name: string, options?: { description?: string }): void;
  /** Gives each plugin a copy of `value` when it loads. */
  registerValue(name: string, value: unknown): void;
  /** Lets you pass a class's objects to plugins. A sandboxed plugin can reach only the members that `options` lists. */
  registerClass<Instance extends object>(Class: Class<Instance>, options?: NoInfer<ClassOptions<Instance>>): void;
  /** Asks every plugin to have a function. A plugin that lacks the function fails to load, unless the signature has `optional: true`. */
  registerRequest(request: string | Request, signature?: RequestSignature): void;
  /** Has an event's data and answers checked, and lets listeners filter it. Gives the definition, for `emit` and `collect`. */
  registerEvent<const T extends Type = Type, const A extends Type = Type>(
    event: string | EventDefinition<T, A>,
    options?: TypedEventOptions<T, A>,
  ): EventDefinition<NoInfer<T>, NoInfer<A>>;
  /**
   * Names a place to which plugins add items with `api.contribute`. Read the items with `loader.extensions`. Pass that
   * method the result in place of the name, and TypeScript infers the items' type.
   */
  registerExtensionPoint<const T extends Type = Type, Functions extends 'keep' | undefined = undefined>(
    name: string,
    options?: {
      /** The type of each item. Default: `'any'`. */
      type?: T;
      /** Lets items hold the plugin's functions anywhere, which the host gets as callbacks. */
      functions?: Functions;
      /** Runs after a plugin's `onLoad`, with that plugin's items and its functions' names. If it throws, the load or reload fails. */
      check?(items: readonly Unchecked[], functions: readonly string[]): void;
    },
  ): ExtensionPointDefinition<NoInfer<ItemOf<T, Functions>>>;
}

export interface HostFunction {
  readonly fn: (this: HostCall, ...args: Unchecked[]) => unknown;
  readonly checks: Checks;
}

const FUNCTION_KEYS = { ...SIGNATURE_KEYS, permission: true, replay: true } as const;
const REQUEST_KEYS = { ...SIGNATURE_KEYS, optional: true } as const;
const POINT_KEYS = { type: true, functions: true, check: true } as const;

/** What the host has registered. */
export class HostContext {
  readonly functions = new Map<string, HostFunction>();
  readonly requests = new Map<string, HostRequest>();
  readonly classes = new ClassTable();
  readonly names = new HostNames();
  readonly points = new Map<string, ExtensionPoint>();
  readonly events = new Map<string, HostEvent>();

  readonly #managers: Map<string, Manager>;
  readonly #settings: Settings;

  constructor(managers: Map<string, Manager>, settings: Settings) {
    this.#managers = managers;
    this.#settings = settings;
  }

  readonly context: LoaderContext = {
    registerManager: (manager) => {
      const { loadPlugin, format } = manager ?? {};
      if (typeof loadPlugin !== 'function' || typeof format !== 'string' || !FORMAT.test(format))
        refuse(
          'A manager needs a format, without a dot, and a loadPlugin method. Pass an instance, as in new LuaManager().',
        );
      for (const name of this.names.all) checkNotBuiltIn(name, manager);
      add(this.#managers, 'A manager for the format', manager.format, manager);
      for (const warning of manager.optionWarnings ?? []) this.#settings.log.write('warn', undefined, warning);
    },
    registerFunction: (name, fn, signature) => {
      if (typeof fn !== 'function') refuse(`The host function ${name} is ${describeValue(fn)}. Pass a function.`);
      checkPermissionKey(`registerFunction(${name})'s `, signature);
      this.#settings.optionWarnings.check(`registerFunction(${name})`, signature, FUNCTION_KEYS);
      const checks = new Checks(name, signature && { ...signature }, this.classes);
      this.#name(name, { kind: 'function' });
      this.functions.set(name, { fn: fn as HostFunction['fn'], checks });
    },
    registerNamespace: (name, options = {}) => {
      checkOptions("registerNamespace's ", options, { description: (value) => typeof value === 'string' });
      this.#name(name, { kind: 'namespace' });
    },
    registerValue: (name, value, options?: never) => {
      this.#settings.optionWarnings.check(`registerValue(${name})`, options, {});
      swapFunctions(value, () =>
        refuse(`The value ${name} holds a function. Register that with registerFunction, in a namespace.`),
      );
      this.#name(name, { kind: 'value', value });
    },
    registerClass: (Class, options) =>
      this.classes.register(Class, options as ClassOptionsFor<Unchecked, unknown>, (name, made) => {
        this.#name(name, { kind: 'class', guest: options?.guest });
        this.functions.set(name, made);
      }),
    registerRequest: (request, given) => {
      const { name, signature } =
        typeof request === 'object' && request
          ? defineRequest(request.name, given ?? request.signature)
          : defineRequest(request, given);
      this.#settings.optionWarnings.check(`registerRequest(${name})`, signature, REQUEST_KEYS);
      const optional = signature.optional === true;
      add(this.requests, 'A request', name, { name, optional, checks: new Checks(name, signature, this.classes) });
    },
    registerEvent: (event, given) => {
      const definition =
        typeof event === 'object' && event
          ? defineEvent(event.name, given ?? event.options)
          : defineEvent(event, given);
      const { name, options } = definition;
      add(this.events, 'An event', name, new HostEvent(name, options, this.classes));
      return definition;
    },
    registerExtensionPoint: (name, options) => {
      this.#settings.optionWarnings.check(`registerExtensionPoint(${name})`, options, POINT_KEYS);
      const checkAll = options?.check;
      if (checkAll !== undefined && typeof checkAll !== 'function')
        refuse(`The check of the extension point ${name} is ${describeValue(checkAll)}. Pass a function.`);
      const { type = 'any', functions } = options ?? {};
      if (functions !== undefined && functions !== 'keep')
        refuse(`The option functions of the extension point ${name} is ${describeValue(functions)}. Set it to 'keep'.`);
      const checkItem = compileCheck(type, `an item for ${name}`, this.classes, functions !== undefined);
      const takesFunctions = functions !== undefined || holdsFunction(type);
      add(this.points, 'An extension point', name, { type, checkItem, checkAll, takesFunctions });
      return Object.freeze({ name });
    },
  };

  #name(...[name, named]: Parameters<HostNames['add']>): void {
    for (const manager of this.#managers.values()) checkNotBuiltIn(name, manager);
    this.names.add(name, named);
  }

  request(request: string | Request): HostRequest {
    const name = typeof request === 'string' ? request : request?.name;
    const found = this.requests.get(name);
    if (found) return found;
    throw new PluginError(
      'UNKNOWN_FUNCTION',
      `${quote(String(name))} is not a registered request; there is ${listOf([...this.requests.keys()])}.` +
        `${didYouMean(String(name), this.requests.keys())} Register it with ctx.registerRequest, or use callFunction.`,
    );
  }
}

function refuse(message: string): never {
  throw new PluginError('BAD_CONFIG', message);
}

function add<T>(table: Map<string, T>, kind: string, name: string, item: T): void {
  if (typeof name !== 'string' || name === '') refuse(`${kind} is named by ${describeValue(name)}. Give it a name.`);
  if (table.has(name))
    throw new PluginError('ALREADY_REGISTERED', `${kind} ${quote(name)} is registered already. Register each once.`);
  table.set(name, item);
}

function checkNotBuiltIn(name: string, manager: Manager): void {
  if (!manager.globals?.includes(name)) return;
  refuse(
    `The name ${name} cannot be registered, since it is a built-in global in ${manager.format} plugins. Choose another name.`,
  );
}
