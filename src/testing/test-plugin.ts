import type { Unchecked } from '../contract/api.js';
import { checkOptions, type OptionRules } from '../contract/options.js';
import { didYouMean, quote } from '../contract/text.js';
import {
  type LoaderOptions,
  type LogRecord,
  type MemoryBundle,
  type Plugin,
  PluginError,
  type PluginOptions,
  SimpleLoader,
} from '../index.js';
import { FakeClock } from './fake-clock.js';
import { FakeHost, type HostOptions } from './fake-host.js';
import { snapshot } from './snapshot.js';
import { registerStandIns } from './stand-ins.js';

type Fakes = Readonly<Record<string, (...args: Unchecked[]) => unknown>>;
type BundlePath = string | URL | MemoryBundle;

export interface TestOptions extends HostOptions, Pick<PluginOptions, 'config' | 'grants' | 'limits'> {
  /** The loader's options, such as those that a host module exports. `testPlugin` sets `log` and `clock` itself. */
  options?: LoaderOptions;
  /** For each dependency's id, fake functions or the real bundle. An optional dependency that you leave out is absent. */
  dependencies?: Readonly<Record<string, Fakes | BundlePath>>;
  /** Where the fake time starts. Default: 1 January 2000, UTC. */
  now?: number | Date;
}

/** One loaded plugin, and a record of all that it has done. */
export interface TestedPlugin extends AsyncDisposable {
  readonly plugin: Plugin;
  readonly loader: SimpleLoader;
  /** What the plugin has logged, in order. */
  readonly logs: Pick<LogRecord, 'level' | 'message' | 'fields'>[];
  /** The events that the plugin has sent, in order. */
  readonly events: { event: string; data: Unchecked }[];
  /** The plugin's calls to host functions. Data in `args` is a copy from the time of the call. Objects and callbacks are not copied. */
  readonly hostCalls: { name: string; args: Unchecked[] }[];
  /** Calls to fake dependencies. */
  readonly dependencyCalls: { id: string; name: string; args: Unchecked[] }[];
  /** Calls one of the plugin's functions. If `host` has registered a request of that name, the types are checked. */
  call(name: string, args?: readonly unknown[]): Promise<Unchecked>;
  /** Moves the fake time forward by `ms`. Timers that fall due run, and sleeps that fall due end. */
  advance(ms: number): Promise<void>;
  stop(): Promise<void>;
}

const isObject = (value: unknown): boolean => typeof value === 'object' && value !== null;
const OPTIONS: Record<keyof TestOptions, OptionRules[string]> = {
  functions: isObject,
  values: isObject,
  classes: ['a list of [Class, options]', (value) => Array.isArray(value) && value.every(Array.isArray)],
  host: (value) => typeof value === 'function',
  options: isObject,
  dependencies: (value) =>
    isObject(value) && Object.values(value).every((each) => typeof each === 'string' || isObject(each)),
  now: ['a Date, or milliseconds', (value) => typeof value !== 'string' && Number.isFinite(Number(value))],
  config: isObject,
  grants: Array.isArray,
  limits: isObject,
};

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
  const host = new FakeHost(options, (caller, name, args) => {
    if (caller === plugin) record.hostCalls.push({ name, args: asNow(args) });
  });
  const asNow = <T>(value: T): T => snapshot(value, host.classes);
  const loader = new SimpleLoader({
    ...options.options,
    clock,
    log: ({ level, bundle, message, fields }) =>
      isOwn(bundle?.id) && record.logs.push({ level, message, fields: asNow(fields) }),
  });
  loader.on('event', ({ bundle, event, data }) => isOwn(bundle.id) && record.events.push({ event, data: asNow(data) }));
  try {
    const context = loader.context((real) => real);
    await host.setUp(context);
    const bundle = await loader.registerPlugin(path);
    const tested = loader.getPluginByBundle(bundle);
    plugin = tested;
    // Native code on this thread hands a fake its functions as they are.
    const isolation = loader.pluginOptions(bundle.id).isolation ?? options.options?.isolation;
    host.finish(
      context,
      /^(lua|js)$/.test(bundle.format) || (isolation ?? 'none') !== 'none' ? { functions: 'keep' } : undefined,
    );
    await addDependencies(loader, tested, options.dependencies ?? {}, host.requests, (call) =>
      record.dependencyCalls.push(asNow(call)),
    );
    loader.configurePlugin(bundle.id, { config, grants, limits });
    await clock.advanceDuring(loader.loadPlugin(bundle.id, bundle.version));
    return { ...record, ...controls(loader, tested, clock, host.requests) };
  } catch (error) {
    await loader.stop();
    throw error;
  }
}

function controls(loader: SimpleLoader, plugin: Plugin, clock: FakeClock, requests: readonly string[]) {
  let isStopped = false;
  const stop = (): Promise<void> => {
    isStopped = true;
    return loader.stop();
  };
  const call: TestedPlugin['call'] = (name, args) => {
    const started = requests.includes(name)
      ? plugin.callRequestAsync(name, args)
      : plugin.callFunctionAsync(name, args);
    const result: Promise<unknown> = started.catch((error) => {
      // A test need not await a script that sleeps until the end.
      if (isStopped && error?.code === 'ABORTED') result.catch(() => {});
      throw error;
    });
    return result;
  };
  return { plugin, loader, call, advance: (ms: number) => clock.advance(ms), stop, [Symbol.asyncDispose]: stop };
}

async function addDependencies(
  loader: SimpleLoader,
  { info }: Plugin,
  given: NonNullable<TestOptions['dependencies']>,
  requests: readonly string[],
  called: (call: TestedPlugin['dependencyCalls'][number]) => void,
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
        called({ id, name, args });
        return fn(...args);
      },
    ]);
    standIns.push({ id, range, functions: Object.fromEntries(recorded) });
  }
  await registerStandIns(loader, standIns, requests);
}
