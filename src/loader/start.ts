import { resolveConfig } from '../api/config.js';
import { VersionRange } from '../bundle/versions.js';
import type { PluginApi } from '../contract/api.js';
import { attribute, PluginError } from '../contract/errors.js';
import type { Call, Limits, LoadContext, PluginInstance } from '../contract/manager.js';
import { didYouMean, listOf } from '../contract/text.js';
import { isPromise } from '../contract/values.js';
import type { Core } from './core.js';
import type { Entry } from './entry.js';
import { createApi } from './plugin-api.js';
import { dependenciesOf } from './registry.js';
import { Runtime } from './runtime.js';
import type { Source } from './source.js';

const GUARANTEE_FOR = { timeoutMs: 'time', memoryMb: 'memory' } as const;

/**
 * Starts a bundle's code and has `finish` put it into service. If any step fails, nothing of it remains.
 * The caller holds the entry's queue, and has had its dependencies loaded.
 */
export async function start(
  core: Core,
  entry: Entry,
  source: Source,
  finish: (runtime: Runtime, api: PluginApi) => Promise<void>,
): Promise<void> {
  const runtime = new Runtime(entry, source, core.settings);
  const attempt = async (): Promise<void> => {
    try {
      core.checkRunning();
      checkHost(core, source);
      link(core, runtime);
      entry.starting = runtime;
      const api = createApi(core, runtime);
      await runTopLevel(core, runtime, api);
      checkLimits(core, runtime);
      checkRequests(core, runtime);
      await finish(runtime, api);
    } catch (error) {
      await runtime.close();
      throw attribute(error, source.bundle, 'SCRIPT_ERROR');
    } finally {
      if (entry.starting === runtime) entry.starting = undefined;
    }
  };
  const attempted = attempt();
  entry.changing = attempted.catch(() => {});
  try {
    await attempted;
  } finally {
    entry.changing = undefined;
  }
}

function checkHost({ settings: { hostVersion } }: Core, { bundle, manifest }: Source): void {
  const range = manifest.host === undefined ? undefined : VersionRange.parse(manifest.host);
  if (!range || hostVersion === undefined || range.includes(hostVersion)) return;
  throw new PluginError(
    'INCOMPATIBLE_HOST',
    `${bundle} needs host version ${range}, but this is ${hostVersion}. Use a release of the plugin that is made for this host.`,
    { bundle },
  );
}

function link({ registry }: Core, runtime: Runtime): void {
  for (const dependency of dependenciesOf(runtime.source.manifest).values()) {
    // A newer version may have been registered since this load was planned, so a loaded one will do in its place.
    const newest = registry.resolve(dependency);
    const loaded = registry.versionsOf(dependency.id).filter((entry) => entry.runtime && entry !== runtime.entry);
    const target = newest?.state === 'failed' && !dependency.optional ? undefined : dependency.range.choose(loaded);
    if (!target) {
      if (dependency.optional) continue;
      throw registry.explainUnmet(runtime.bundle, dependency);
    }
    if (!dependency.optional) runtime.links.set(dependency.id, target);
    target.dependents.add(runtime);
    runtime.undo.push(() => target.dependents.delete(runtime));
  }
}

async function runTopLevel(core: Core, runtime: Runtime, api: PluginApi): Promise<void> {
  const { bundle, path, manifest, manager, files } = runtime.source;
  const settings = core.settings.of(bundle.id).config ?? {};
  runtime.config = await resolveConfig(
    { id: bundle.id, schema: manifest.config, settings, origin: `the host's plugins.${bundle.id}.config` },
    runtime.secrets,
  );
  const isolated =
    core.settings.isolationOf(bundle.id) === 'worker'
      ? await (await import('./isolate.js')).isolate(core, runtime)
      : undefined;
  const enforces =
    isolated?.enforces ?? (await core.askManager(manager, 'prepare', manager.prepare?.(bundle, { manifest, files })));
  if (enforces) runtime.setEnforces(enforces);
  // Known this early for the built-in managers, so that code never runs without a limit that was set for it.
  if (enforces || manager.enforces) refuseUnenforced(core, runtime);
  const signatures = Object.fromEntries(
    Object.keys(api.host).map((name) => [name, core.host.functions.get(name)?.checks.signature ?? {}]),
  );
  const adopt = (instance: PluginInstance): unknown =>
    runtime.closed ? instance?.dispose?.() : runtime.adopt(instance);
  function load(this: Call): unknown {
    const { clock, trustedKeys } = core.settings;
    const context: LoadContext = {
      ...{ bundle, path, manifest, files, api, signatures },
      verified: trustedKeys !== undefined,
      now: clock && (() => clock.now()),
      limits: runtime.limits,
      call: this,
    };
    const instance = (isolated ?? manager).loadPlugin(context);
    return isPromise(instance) ? instance.then(adopt as (instance: unknown) => unknown) : adopt(instance);
  }
  await new Promise((resolve, reject) => {
    core.pacer.run(() => {
      try {
        core.checkRunning();
        resolve(runtime.runHook('its top-level code', load));
      } catch (error) {
        reject(error);
      }
    });
  });
}

function unenforced(limits: Partial<Limits> | undefined, { enforces }: Runtime): (keyof Limits)[] {
  const keys = Object.keys(limits ?? {}) as (keyof Limits)[];
  return keys.filter((key) => limits?.[key] !== Infinity && !enforces.includes(GUARANTEE_FOR[key]));
}

function refuseUnenforced({ settings }: Core, runtime: Runtime): void {
  const { id } = runtime.bundle;
  const [key] = unenforced(settings.of(id).limits, runtime);
  if (!key) return;
  throw new PluginError(
    'BAD_CONFIG',
    `plugins.${id}.limits.${key} is set, but its engine cannot enforce a ${GUARANTEE_FOR[key]} limit. Remove the limit, or use an engine that can.`,
  );
}

function checkLimits(core: Core, runtime: Runtime): void {
  refuseUnenforced(core, runtime);
  const keys = unenforced(core.settings.limits, runtime).filter((key) => runtime.limits[key] !== Infinity);
  if (keys.length === 0) return;
  core.log(
    'warn',
    runtime.bundle,
    `its engine cannot enforce ${listOf(keys.map((key) => `limits.${key}`))}. Load only code that you trust this way.`,
  );
}

function checkRequests({ host }: Core, { bundle, functions }: Runtime): void {
  const missing = [...host.requests.values()]
    .filter(({ name, optional }) => !optional && !functions.has(name))
    .map(({ name }) => name);
  if (missing.length === 0) return;
  throw new PluginError(
    'MISSING_REQUEST',
    `${bundle} does not implement ${listOf(missing)}, which the host asks of every plugin.${didYouMean(missing[0], functions.keys())} ` +
      'Define and export each, or register the request with optional: true.',
    { bundle },
  );
}
