import { type Config, type Layers, layOver } from '../../api/config/config.js';
import { HostLog, LEVELS, type LogSink } from '../../api/log.js';
import { type Grants, parseGrants, parseRevoked, withoutGrants } from '../../api/permissions.js';
import { type Key, readKey } from '../../bundle/signature.js';
import type { Source } from '../../bundle/source.js';
import { isVersion } from '../../bundle/versions.js';
import type { LogLevel } from '../../contract/api.js';
import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import type { Limits } from '../../contract/manager.js';
import { BOOLEAN, checkOptions, FUNCTION, type OptionRules, OptionWarnings, POSITIVE } from '../../contract/options.js';
import { listOf } from '../../contract/text.js';
import { copyData } from '../../contract/values/copy-data.js';
import { describeValue, isPlainObject } from '../../contract/values/values.js';
import type { KeyObject } from '../../platform/crypto/keys.js';
import type { Clock } from '../../platform/time/timers.js';
import { Timetable } from '../../platform/time/timetable.js';
import type { RuntimeOptions } from '../calls/runtime-options.js';

/** `'worker'` gives a plugin a thread of its own, and `'process'` a child process. */
type Isolation = 'none' | 'worker' | 'process';

/** The options for one plugin. */
export interface PluginOptions {
  /** `false` keeps the plugin from loading. */
  enabled?: boolean;
  /** The plugin's settings, which the plugin reads as `api.config`. */
  config?: Record<string, unknown>;
  /** The permissions that the host allows the plugin, such as `'fs.read:saves=./data'`. */
  grants?: readonly string[];
  /** Replaces the loader's limits for this plugin. The load fails if the plugin's engine cannot enforce one of them. */
  limits?: Partial<Limits>;
  /** `'worker'` gives the plugin a thread of its own, and `'process'` a child process. Default: the loader's `isolation`. */
  isolation?: Isolation;
  /**
   * The plugin's place in plugin order: lower is earlier, and the default is 0. Dependencies always come first. To make
   * plugins also load in that order, set the loader's `loadInOrder`.
   */
  loadOrder?: number;
  /** The lowest level that is logged. Default: `'info'`, or `'debug'` if the loader has a `log` function. */
  logLevel?: LogLevel | 'silent';
  /** Starts the plugin again after `TIMEOUT`, `OUT_OF_MEMORY` or `CRASHED`, at most `max` times. With `hold`, asynchronous calls wait for that. */
  restart?: { max: number; hold?: boolean };
  /** Only a bundle with this digest loads under the id, as with `sha256` in `plugins.toml`. */
  sha256?: string;
}

/** The options of `new SimpleLoader`. */
export interface LoaderOptions {
  /** The time and memory that a plugin may use. Default: 5000 ms for each call, and 128 MB for each plugin. */
  limits?: Partial<Limits>;
  /** Gets each log record. By default, records go to the console. */
  log?: LogSink;
  /** `'worker'` gives each plugin a thread of its own, and `'process'` a child process. Default: `'none'`. */
  isolation?: Isolation;
  /** The host's own version. A plugin whose manifest has a `host` range loads only if this version is in the range. */
  hostVersion?: string;
  /** A list of public keys. If it is set, a bundle loads only if it is signed with one of these keys. */
  trustedKeys?: readonly Key[];
  /** The time that plugins see, in their timers and dates. Deadlines always run on real time. */
  clock?: Clock;
  /** Runs the plugins' top-level code and `onLoad` one plugin after another, in plugin order. Bundles are still read in parallel. */
  loadInOrder?: boolean;
  /** Makes the same calls give the same results in any process, and turns `loadInOrder` on. Without a `clock`, time stands at 0. */
  deterministic?: { seed: number | string };
  /** `false` keeps plugins' settings from being read from environment variables. Default: `true`. */
  envConfig?: boolean;
  /** Makes a save hold an image of each plugin, from which `restore` can let it go on exactly. */
  exactSaves?: boolean;
  /** Options by plugin id. */
  plugins?: Record<string, PluginOptions>;
}

interface PluginSettings extends Omit<PluginOptions, 'grants'> {
  readonly grants?: Grants;
}

const DEFAULT_LIMITS: Limits = { timeoutMs: 5000, memoryMb: 128 };

const OBJECT = ['an object', isPlainObject] as const;
const ISOLATION = [
  "'none', 'worker' or 'process'",
  (value: unknown) => value === 'none' || value === 'worker' || value === 'process',
] as const;
const LIMIT_RULES: OptionRules = {
  timeoutMs: POSITIVE,
  memoryMb: POSITIVE,
  fuel: POSITIVE,
  loadMs: POSITIVE,
  loadFuel: POSITIVE,
  waitMs: POSITIVE,
};
/** The limit that applies in the place of one that is not set. */
const FALLBACKS: Record<string, keyof Limits> = { loadMs: 'timeoutMs', waitMs: 'timeoutMs', loadFuel: 'fuel' };
const SEED = [
  'a finite number or a string',
  (value: unknown) => typeof value === 'string' || Number.isFinite(value),
] as const;
const STOPPED_CLOCK: Clock = { now: () => 0, schedule: () => () => {} };
const RESTART_RULES: OptionRules = {
  max: ['a whole number from 0', (value) => value === Infinity || (Number.isInteger(value) && value >= 0)],
  hold: BOOLEAN,
};
const LOADER_RULES: OptionRules = {
  limits: OBJECT,
  log: FUNCTION,
  hostVersion: ['a version such as "2.1.0"', (value) => typeof value === 'string' && isVersion(value)],
  isolation: ISOLATION,
  trustedKeys: ['a list of public keys', Array.isArray],
  clock: [
    'an object with now and schedule methods',
    (value) => typeof value?.now === 'function' && typeof value.schedule === 'function',
  ],
  loadInOrder: BOOLEAN,
  exactSaves: BOOLEAN,
  envConfig: BOOLEAN,
  deterministic: [
    'an object with a seed, as in { seed: 1 }',
    (value) => isPlainObject(value) && value.seed !== undefined,
  ],
  plugins: OBJECT,
};
const PLUGIN_RULES: OptionRules = {
  enabled: BOOLEAN,
  config: OBJECT,
  grants: ['a list of permissions', Array.isArray],
  limits: OBJECT,
  loadOrder: ['a number', Number.isFinite],
  logLevel: [`one of ${listOf(Object.keys(LEVELS))}`, (value) => Object.hasOwn(LEVELS, value)],
  isolation: ISOLATION,
  restart: OBJECT,
  sha256: ['64 hexadecimal digits in lower case', (value) => typeof value === 'string' && /^[\da-f]{64}$/.test(value)],
};

/** Gives the options that are set. */
function checked<T extends object>(options: T | undefined, rules: OptionRules, where: string): Partial<T> {
  if (options === undefined) return {};
  if (!isPlainObject(options))
    throw new PluginError('BAD_CONFIG', `${where} is ${describeValue(options)}. Pass an object.`);
  const set = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
  checkOptions(`${where}.`, set, rules);
  return set as Partial<T>;
}

/** The host's options, checked. */
export class Settings {
  readonly log: HostLog;
  readonly optionWarnings = new OptionWarnings((message, bundle) => this.log.write('warn', bundle, message));
  readonly hostVersion: string | undefined;
  readonly trustedKeys: readonly KeyObject[] | undefined;
  readonly clock: Clock | undefined;
  readonly loadInOrder: boolean;
  readonly exactSaves: boolean;
  readonly isDeterministic: boolean;
  readonly seed: number | string | undefined;
  /** The loader-wide limits that the host set itself. */
  readonly limits: Partial<Limits>;
  readonly #readsEnvironment: boolean;
  readonly #isolation: Isolation | undefined;
  readonly #given = new Map<string, PluginOptions>();
  readonly #own = new Map<string, PluginSettings>();
  readonly #revoked = new Map<string, string[]>();
  readonly #defaults = new Map<string, PluginSettings>();
  /** The host's own over the defaults. */
  readonly #plugins = new Map<string, PluginSettings>();

  constructor(options: LoaderOptions | undefined) {
    const given = checked(options, LOADER_RULES, 'options');
    const { limits, log, hostVersion, isolation, trustedKeys, clock, plugins } = given;
    this.log = new HostLog(log);
    this.hostVersion = hostVersion;
    this.trustedKeys = trustedKeys?.map((key, index) => readKey(key, 'public', `trustedKeys[${index}]`));
    this.seed = checked(given.deterministic, { seed: SEED }, 'options.deterministic').seed;
    this.isDeterministic = this.seed !== undefined;
    this.clock = this.isDeterministic ? new Timetable(clock ?? STOPPED_CLOCK) : clock;
    this.loadInOrder = given.loadInOrder === true || this.isDeterministic;
    this.exactSaves = given.exactSaves === true;
    this.#isolation = isolation;
    this.#readsEnvironment = given.envConfig !== false;
    this.limits = checked(limits, LIMIT_RULES, 'limits');
    for (const [id, pluginOptions] of Object.entries(plugins ?? {})) this.configure(id, pluginOptions);
  }

  /** Sets the options and the limits that are given, and keeps the others. As defaults, they replace the earlier defaults. */
  configure(id: string, options: PluginOptions, asDefaults = false): void {
    const where = `plugins.${id}`;
    const set = checked(options, PLUGIN_RULES, where);
    const { grants, limits, restart, config, ...plain } = set;
    const given: PluginSettings = {
      ...plain,
      ...(grants && { grants: parseGrants(grants, `${where}.grants`) }),
      ...(limits && { limits: checked(limits, LIMIT_RULES, `${where}.limits`) }),
      ...(restart && { restart: { max: 0, ...checked(restart, RESTART_RULES, `${where}.restart`) } }),
      ...(config && { config: copyData(config) as Config }),
    };
    if (asDefaults) this.#defaults.set(id, given);
    else {
      const merged = limits && { limits: { ...this.#own.get(id)?.limits, ...given.limits } };
      this.#own.set(id, { ...this.#own.get(id), ...given, ...merged });
      this.#given.set(id, { ...this.#given.get(id), ...copyData(set), ...merged });
    }
    const defaults = this.#defaults.get(id) ?? {};
    const own = this.#own.get(id) ?? {};
    // A default can tighten a limit that the host set for all plugins, but not loosen it.
    const capped = Object.entries(defaults.limits ?? {}).map(([key, limit]) => [
      key,
      Math.min(limit, this.limits[key as keyof Limits] ?? this.limits[FALLBACKS[key]] ?? Infinity),
    ]);
    this.#plugins.set(id, {
      ...defaults,
      ...own,
      isolation: own.isolation ?? this.#isolation ?? defaults.isolation,
      limits: { ...Object.fromEntries(capped), ...own.limits },
      config: this.withDefaults(id, own.config ?? {}),
    });
  }

  /** The grants that are left become the host's own, so that no default can bring the revoked one back. */
  revoke(id: string, given: string): void {
    const grants = this.of(id).grants ?? new Map();
    const permission = parseRevoked(given, grants);
    const left = Array.from(withoutGrants(grants, [permission]), ([name, folder]) =>
      folder ? `${name}=${folder}` : name,
    );
    this.configure(id, { grants: left });
    this.revokedFrom(id).push(permission);
  }

  /** All that has been revoked from a plugin, in order. Its running code reads this list as it grows. */
  revokedFrom(id: string): string[] {
    const revoked = this.#revoked.get(id) ?? [];
    this.#revoked.set(id, revoked);
    return revoked;
  }

  givenFor(id: string): PluginOptions {
    return copyData(this.#given.get(id) ?? {});
  }

  withDefaults(id: string, config: Config): Config {
    return layOver(this.#defaults.get(id)?.config ?? {}, config);
  }

  /** All that goes into a plugin's `api.config`. */
  configLayersOf({ bundle: { id }, manifest, files }: Source): Layers {
    return {
      id,
      schema: manifest.config,
      files,
      settings: this.of(id).config ?? {},
      origin: `the host's plugins.${id}.config`,
      readsEnvironment: this.#readsEnvironment,
    };
  }

  of(id: string): PluginSettings {
    return this.#plugins.get(id) ?? {};
  }

  isolationOf(id: string): Isolation {
    return this.of(id).isolation ?? this.#isolation ?? 'none';
  }

  runtimeOptionsOf(id: string): RuntimeOptions {
    const { limits, logLevel = this.log.defaultLevel } = this.of(id);
    const set = { ...this.limits, ...limits };
    return {
      ...{ clock: this.clock, sink: this.log.sink, logLevel },
      // An engine counts fuel only if `fuel` is set.
      limits: Object.freeze({ ...DEFAULT_LIMITS, ...(set.loadFuel !== undefined && { fuel: Infinity }), ...set }),
      hostSetTimeLimit: this.limits.timeoutMs !== undefined || set.waitMs !== undefined,
      isDeterministic: this.isDeterministic,
    };
  }

  checkEnabled(bundle: Bundle): void {
    const message = `${bundle} is disabled. Enable it with configurePlugin('${bundle.id}', { enabled: true }).`;
    if (this.of(bundle.id).enabled === false) throw new PluginError('BAD_CONFIG', message, { bundle });
  }
}
