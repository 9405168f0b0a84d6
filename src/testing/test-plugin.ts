import type { Unchecked } from '../contract/api.js';
import { checkOptions } from '../contract/options.js';
import { didYouMean, quote } from '../contract/text.js';
import {
  type LoaderContext,
  type LoaderOptions,
  type LogRecord,
  type MemoryBundle,
  type Plugin,
  PluginError,
  type PluginOptions,
  SimpleLoader,
} from '../index.js';
import { builtInManagers } from './built-in-managers.js';
import { FakeClock } from './fake-clock.js';
import { registerStandIns } from './stand-ins.js';

type Fakes = Readonly<Record<string, (...args: Unchecked[]) => unknown>>;
type BundlePath = string | URL | MemoryBundle;

export interface TestOptions extends Pick<PluginOptions, 'config' | 'grants' | 'limits'> {
  /** Fake host functions. One takes the place of the function of that name in `host`, and keeps its signature. */
  functions?: Fakes;
  /** Registers requests, extension points, managers and functions, as a host module's default export does. */
  host?: (context: LoaderContext) => unknown;
  /** The loader's options, such as those that a host module exports. `log` and `clock` are the kit's own. */
  options?: LoaderOptions;
  /** By id: fake functions, or the real bundle. An optional dependency that is not given is absent. */
  dependencies?: Readonly<Record<string, Fakes | BundlePath>>;
  /** Where the fake time starts. Default: 1 January 2000, UTC. */
  now?: number | Date;
}

/** One loaded plugin, and a record of all that it has done. */
export interface TestedPlugin extends AsyncDisposable {
  readonly plugin: Plugin;
  readonly loader: SimpleLoader;
  readonly logs: Pick<LogRecord, 'level' | 'message' | 'fields'>[];
  readonly events: { event: string; data: Unchecked }[];
  readonly hostCalls: { name: string; args: Unchecked[] }[];
  /** Calls to fake dependencies. */
  readonly dependencyCalls: { id: string; name: string; args: Unchecked[] }[];
  /** Calls a function, as a request if `host` registered one of that name. */
  call(name: string, args?: readonly unknown[]): Promise<Unchecked>;
  /** Moves the fake time on, and runs the timers that fall due. */
  advance(ms: number): Promise<void>;
  stop(): Promise<void>;
}

const isObject = (value: unknown): boolean => typeof value === 'object' && value !== null;
const OPTIONS: Record<keyof TestOptions, (value: Unchecked) => boolean> = {
  functions: isObject,
  host: (value) => typeof value === 'function',
  options: isObject,
  dependencies: (value) =>
    isObject(value) && Object.values(value).every((each) => typeof each === 'string' || isObject(each)),
  now: (value) => typeof value !== 'string' && Number.isFinite(Number(value)),
  config: isObject,
  grants: Array.isArray,
  limits: isObject,
};

/** As it is now, whatever a native plugin or a fake does to it later. */
function snapshot<T>(value: T): T {
  try {
    return structuredClone(value);
  } catch {
    return value;
  }
}

/** Loads one plugin into a fake host. A native Node plugin is trusted. */
export async function testPlugin(path: BundlePath, options: TestOptions = {}): Promise<TestedPlugin> {
  checkOptions("testPlugin's ", options, OPTIONS);
  const { config, grants, limits, now = Date.UTC(2000, 0, 1) } = options;
  const record: Pick<TestedPlugin, 'logs' | 'events' | 'hostCalls' | 'dependencyCalls'> = {
    logs: [],
    events: [],
    hostCalls: [],
    dependencyCalls: [],
  };
  const clock = new FakeClock(Number(now));
  let plugin: Plugin | undefined;
  const isOwn = (id: string | undefined): boolean => plugin === undefined || id === plugin.info.bundle.id;
  const loader = new SimpleLoader({
    ...options.options,
    clock,
    log: ({ level, bundle, message, fields }) =>
      isOwn(bundle?.id) && record.logs.push({ level, message, fields: snapshot(fields) }),
  });
  loader.on(
    'event',
    ({ bundle, event, data }) => isOwn(bundle.id) && record.events.push({ event, data: snapshot(data) }),
  );
  try {
    const requests = await setUpHost(
      loader,
      options,
      (caller, call) => caller === plugin && record.hostCalls.push(call),
    );
    const bundle = await loader.registerPlugin(path);
    const tested = loader.getPluginByBundle(bundle);
    plugin = tested;
    await addDependencies(loader, tested, options.dependencies ?? {}, requests, record.dependencyCalls);
    loader.configurePlugin(bundle.id, { config, grants, limits });
    await clock.advanceDuring(loader.loadPlugin(bundle.id, bundle.version));
    return {
      ...record,
      plugin: tested,
      loader,
      call: (name, args) =>
        requests.includes(name) ? tested.callRequestAsync(name, args) : tested.callFunctionAsync(name, args),
      advance: (ms) => clock.advance(ms),
      stop: () => loader.stop(),
      [Symbol.asyncDispose]: () => loader.stop(),
    };
  } catch (error) {
    await loader.stop();
    throw error;
  }
}

/** Gives the names of the requests. */
async function setUpHost(
  loader: SimpleLoader,
  { host, functions = {} }: TestOptions,
  called: (caller: Plugin, call: TestedPlugin['hostCalls'][number]) => void,
): Promise<string[]> {
  const context = loader.context((real) => real);
  const fakes = new Map(Object.entries(functions));
  const managers = builtInManagers();
  const requests: string[] = [];
  const watched: LoaderContext = {
    ...context,
    registerManager(manager) {
      context.registerManager(manager);
      managers.delete(manager.format);
    },
    registerRequest(request, signature) {
      context.registerRequest(request, signature);
      requests.push(typeof request === 'string' ? request : request.name);
    },
    registerFunction(name, real, signature) {
      const fn = (fakes.get(name) ?? real) as Fakes[string];
      fakes.delete(name);
      function recorded(this: { plugin: Plugin }, ...args: unknown[]): unknown {
        called(this.plugin, { name, args: snapshot(args) });
        return real.constructor.name === 'AsyncFunction' ? (async () => fn.apply(this, args))() : fn.apply(this, args);
      }
      context.registerFunction(name, (typeof fn === 'function' ? recorded : fn) as typeof real, signature);
    },
  };
  await host?.(watched);
  for (const [name, fn] of [...fakes]) watched.registerFunction(name, fn);
  for (const manager of managers.values()) context.registerManager(manager);
  return requests;
}

async function addDependencies(
  loader: SimpleLoader,
  { info }: Plugin,
  given: NonNullable<TestOptions['dependencies']>,
  requests: readonly string[],
  calls: TestedPlugin['dependencyCalls'],
): Promise<void> {
  const standIns: Parameters<typeof registerStandIns>[1][number][] = [];
  const isReal = (source: Fakes | BundlePath): source is BundlePath =>
    typeof source === 'string' || source instanceof URL || (typeof source.name === 'string' && isObject(source.files));
  for (const [id, source] of Object.entries(given)) {
    const bundle = isReal(source) ? await loader.registerPlugin(source) : { id };
    if (bundle.id !== id)
      throw new PluginError(
        'BAD_CONFIG',
        `The dependency ${quote(id)} is given as ${bundle}. Give it under its own id.`,
      );
  }
  const declared = loader.plugins.flatMap((plugin) => plugin.info.dependencies);
  for (const [id, source] of Object.entries(given)) {
    if (isReal(source)) continue;
    const range = declared.find((dependency) => dependency.id === id)?.range;
    if (range === undefined) {
      const hint = didYouMean(
        id,
        declared.map((dependency) => dependency.id),
      );
      throw new PluginError(
        'BAD_CONFIG',
        `${info.bundle} does not depend on ${quote(id)}.${hint} Remove the fake, or add it to config.toml.`,
      );
    }
    const recorded = Object.entries(source as Fakes).map(([name, fn]) => [
      name,
      (...args: unknown[]) => {
        calls.push({ id, name, args: snapshot(args) });
        return fn(...args);
      },
    ]);
    standIns.push({ id, range, functions: Object.fromEntries(recorded) });
  }
  await registerStandIns(loader, standIns, requests);
}
