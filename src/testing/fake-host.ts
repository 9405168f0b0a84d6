import type { Unchecked } from '../contract/api.js';
import type { ClassOptions, LoaderContext, Plugin, Signature } from '../index.js';
import { builtInManagers } from './built-in-managers.js';
import type { Classes } from './snapshot.js';

type HostCall = ThisParameterType<Parameters<LoaderContext['registerFunction']>[1]>;
type Fake = (this: HostCall, ...args: Unchecked[]) => unknown;

interface FakeFunctions {
  readonly [name: string]: Fake | FakeFunctions;
}

export interface HostOptions {
  /**
   * Fake host functions, by name. An object of functions is a namespace. If `host` has a function of the same name, the
   * fake replaces that function and keeps its signature.
   */
  functions?: FakeFunctions;
  /** Values by name. If `host` has a value of the same name, this value replaces it. */
  values?: Readonly<Record<string, unknown>>;
  /** Classes, each with the options of `registerClass`. If `host` registers the same class, these options replace the host's. */
  classes?: readonly (readonly [Class: Parameters<LoaderContext['registerClass']>[0], options?: ClassOptions])[];
  /** A function that gets the loader's context, such as a host module's default export. */
  host?: (context: LoaderContext) => unknown;
}

type Listener = (caller: Plugin, name: string, args: unknown[]) => void;

/** What a test's `host` registers, with the test's fakes in it. */
export class FakeHost {
  readonly requests: string[] = [];
  readonly classes: Classes = new Map();
  readonly #options: HostOptions;
  readonly #called: Listener;
  /** The fakes that are not registered yet. */
  readonly #functions = new Map<string, Fake>();
  readonly #namespaces = new Set<string>();

  constructor(options: HostOptions, called: Listener) {
    this.#options = options;
    this.#called = called;
    this.#gather(options.functions ?? {}, '');
  }

  /** Registers all but the fake functions that `host` does not have. */
  async setUp(context: LoaderContext): Promise<void> {
    const { host, classes = [] } = this.#options;
    const values = new Map(Object.entries(this.#options.values ?? {}));
    const managers = builtInManagers();
    const addClass = (Class: (typeof classes)[number][0], options?: ClassOptions): void => {
      context.registerClass(Class, options);
      this.classes.set(Class.prototype, options);
    };
    await host?.({
      ...context,
      registerManager(manager) {
        context.registerManager(manager);
        managers.delete(manager.format);
      },
      registerRequest: (request, signature) => {
        context.registerRequest(request, signature);
        this.requests.push(typeof request === 'string' ? request : request.name);
      },
      registerNamespace: (name, options) => {
        context.registerNamespace(name, options);
        this.#namespaces.delete(name);
      },
      registerValue(name, real) {
        context.registerValue(name, values.has(name) ? values.get(name) : real);
        values.delete(name);
      },
      registerClass(Class, options) {
        if (!classes.some(([faked]) => faked === Class)) addClass(Class, options as ClassOptions);
      },
      registerFunction: (name, real, signature) => this.#addFunction(context, name, real as Fake, signature),
    });
    for (const [Class, options] of classes) addClass(Class, options);
    for (const name of this.#namespaces) context.registerNamespace(name);
    for (const [name, value] of values) context.registerValue(name, value);
    for (const manager of managers.values()) context.registerManager(manager);
  }

  /** Registers the other fake functions. */
  finish(context: LoaderContext, signature: Signature | undefined): void {
    for (const [name, fn] of [...this.#functions]) this.#addFunction(context, name, fn, signature);
  }

  #gather(functions: FakeFunctions, prefix: string): void {
    for (const [key, fake] of Object.entries(functions)) {
      if (typeof fake === 'object' && fake !== null) {
        this.#namespaces.add(prefix + key);
        this.#gather(fake, `${prefix}${key}.`);
      } else this.#functions.set(prefix + key, fake);
    }
  }

  #addFunction(context: LoaderContext, name: string, real: Fake, signature: Signature | undefined): void {
    const fn = this.#functions.get(name) ?? real;
    const called = this.#called;
    this.#functions.delete(name);
    function recorded(this: HostCall, ...args: unknown[]): unknown {
      called(this.plugin, name, args);
      return real.constructor.name === 'AsyncFunction' ? (async () => fn.apply(this, args))() : fn.apply(this, args);
    }
    context.registerFunction(name, typeof fn === 'function' ? recorded : fn, signature);
  }
}
