import { resolveConfig } from '../../api/config/config.js';
import type { Source } from '../../bundle/source.js';
import { VersionRange } from '../../bundle/versions.js';
import { HOOKS, howToOffer, nearMisses, spellHook } from '../../contract/advice.js';
import type { PluginApi } from '../../contract/api.js';
import { attribute, PluginError } from '../../contract/errors.js';
import type { Call, InstanceImage, Limits, LoadContext, PluginInstance } from '../../contract/manager.js';
import type { HostRequest } from '../../contract/request.js';
import { didYouMean, listOf } from '../../contract/text.js';
import { isPromise } from '../../contract/values/values.js';
import { ownModule } from '../../platform/embedded.js';
import { badImage } from '../../saves/stored-image.js';
import type { RestoreGroup, Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { askManager } from '../catalogue/managers.js';
import type { Settings } from '../catalogue/settings.js';
import { Imaging } from '../services/imaging.js';
import { connectApi } from '../services/plugin-api.js';
import { checkConflicts } from './conflicts.js';
import type { Core } from './core.js';
import { arrangeFeatures } from './features.js';

const GUARANTEE_FOR = { timeoutMs: 'time', loadMs: 'time', memoryMb: 'memory' } as const;

export interface StartPlan {
  readonly isReload?: boolean;
  /** In a restore, the only runtimes that it reaches until it serves. */
  readonly restoreGroup?: RestoreGroup & { readonly runtimes: Map<object, Runtime> };
  /** Set if its folder no longer holds the files of `source`. */
  readonly ignoresDisk?: boolean;
  /** None of its code runs before this has settled. */
  readonly turn?: Promise<unknown>;
  /** Set if it goes on from an image, and so runs no top-level code. */
  readonly openImage?: ((runtime: Runtime) => Promise<InstanceImage>) | undefined;
  /** Puts it into service. */
  finish(runtime: Runtime, api: PluginApi): Promise<void>;
}

/**
 * Starts a bundle's code. If any step fails, nothing of it remains.
 * The caller holds the entry's queue, and has had its dependencies loaded.
 */
export function start(core: Core, entry: Entry, source: Source, plan: StartPlan): Promise<void> {
  const { settings } = core;
  const work = async (runtime: Runtime): Promise<void> => {
    core.checkRunning();
    checkHost(settings, source);
    runtime.setRestoreGroup(plan.restoreGroup);
    plan.restoreGroup?.runtimes.set(entry, runtime);
    const usesImages = (settings.exactSaves || plan.openImage) && isolationOf(settings, source) === 'none';
    const imaging = usesImages && source.manager.imageKey ? new Imaging(runtime, core.host) : undefined;
    const api = connectApi(core, entry, runtime, plan.isReload === true, imaging);
    core.onStart?.(runtime);
    await runTopLevel(core, entry, runtime, api, plan);
    refuseUnenforced(settings, runtime);
    warnOfUnenforced(settings, runtime);
    warnOfNearMisses(core.host.requests, runtime);
    if (!source.manager.hasNoCode) checkRequests(core.host.requests.values(), runtime);
    await plan.finish(runtime, api);
  };
  return entry
    .start(source, settings.runtimeOptionsOf(source.bundle.id), work)
    .catch((error) => Promise.reject(attribute(error, source.bundle, 'SCRIPT_ERROR')));
}

function isolationOf(settings: Settings, { bundle, manager }: Source): ReturnType<Settings['isolationOf']> {
  return manager.hasNoCode ? 'none' : settings.isolationOf(bundle.id);
}

/** The error for a bundle that is made for other versions of the host. */
export function hostMismatch({ hostVersion }: Settings, { bundle, manifest }: Source): PluginError | undefined {
  const range = manifest.host === undefined ? undefined : VersionRange.parse(manifest.host);
  if (!range || hostVersion === undefined || range.includes(hostVersion)) return undefined;
  const message = `${bundle} needs host version ${range}, but this is ${hostVersion}. Use a release of the plugin that is made for this host.`;
  return new PluginError('INCOMPATIBLE_HOST', message, {
    bundle,
    details: { range: `${range}`, found: [hostVersion] },
  });
}

function checkHost(settings: Settings, source: Source): void {
  const mismatch = hostMismatch(settings, source);
  if (mismatch) throw mismatch;
  const { hostVersion, log } = settings;
  const { host } = source.manifest;
  const range = host === undefined ? undefined : VersionRange.parse(host);
  if (hostVersion === undefined || !range?.barelyIncludes(hostVersion)) return;
  const warning = `it needs host version ${range}, and this is ${hostVersion}, a prerelease of that range's own bound. If it works with that, name the prerelease in the range.`;
  log.write('warn', source.bundle, warning);
}

async function runTopLevel(
  core: Core,
  entry: Entry,
  runtime: Runtime,
  api: PluginApi,
  { turn, openImage, ignoresDisk = runtime.source.ignoresDisk === true }: StartPlan,
): Promise<void> {
  const { bundle, path, manifest, manager, files } = runtime.source;
  const { settings, host } = core;
  const { clock, trustedKeys } = settings;
  runtime.configure(await resolveConfig(settings.configLayersOf(runtime.source), runtime.secrets));
  const needsFeatures = runtime.isDeterministic || runtime.limits.fuel !== undefined;
  const imaging = Imaging.of(runtime);
  if (imaging) imaging.engineKey = await askManager(manager, 'imageKey', manager.imageKey?.(bundle));
  const features = {
    ...(needsFeatures && (await arrangeFeatures(settings, runtime))),
    ...(imaging?.engineKey !== undefined && { usesImages: true }),
  };
  const isolation = isolationOf(settings, runtime.source);
  const remote =
    isolation === 'none'
      ? undefined
      : await (await ownModule(import('./isolate.js'))).isolate(core, runtime, isolation);
  const enforces =
    remote?.enforces ??
    (await askManager(manager, 'prepare', manager.prepare?.(bundle, { manifest, files, ...features })));
  runtime.runOn(enforces);
  // Known this early for the built-in managers, so that code never runs without a limit that was set for it.
  if (enforces || manager.enforces) refuseUnenforced(settings, runtime);
  const context: Omit<LoadContext, 'call'> = {
    ...{ bundle, path, manifest, files, api, limits: runtime.limits, bindings: runtime.bindings },
    ...features,
    signatures: Object.fromEntries(
      Object.keys(api.host).map((name) => [name, host.functions.get(name)?.checks.signature ?? {}]),
    ),
    verified: trustedKeys !== undefined || ignoresDisk,
    now: clock && (() => clock.now()),
  };
  const adopt = (instance: PluginInstance): unknown =>
    runtime.closed ? instance?.dispose?.() : runtime.adopt(instance);
  let image: InstanceImage | undefined;
  function load(this: Call): unknown {
    const instance = (remote ?? manager).loadPlugin({ ...context, ...(image && { image }), call: this });
    return isPromise(instance) ? instance.then(adopt as (instance: unknown) => unknown) : adopt(instance);
  }
  const run = async (): Promise<unknown> => {
    core.checkRunning();
    checkConflicts(core.registry, entry, runtime.source);
    if (!image) return runtime.runHook('its top-level code', load);
    try {
      return await runtime.runHook('its image', load);
    } catch (error) {
      throw badImage(bundle, error);
    } finally {
      image = undefined;
    }
  };
  if (turn) await turn;
  if (openImage) image = await openImage(runtime);
  await new Promise((resolve) => core.pacer.run(() => resolve(run())));
}

type Engine = Pick<Runtime, 'bundle' | 'limits' | 'enforces'>;

function unenforced(limits: Partial<Limits> | undefined, { enforces }: Engine): (keyof typeof GUARANTEE_FOR)[] {
  const keys = Object.keys(limits ?? {}).filter((key) => key in GUARANTEE_FOR) as (keyof typeof GUARANTEE_FOR)[];
  return keys.filter((key) => limits?.[key] !== Infinity && !enforces.includes(GUARANTEE_FOR[key]));
}

function refuseUnenforced(settings: Settings, engine: Engine): void {
  const { id } = engine.bundle;
  const [key] = unenforced(settings.of(id).limits, engine);
  if (!key) return;
  const message = `plugins.${id}.limits.${key} is set, but its engine cannot enforce a ${GUARANTEE_FOR[key]} limit. Remove the limit, or use an engine that can.`;
  throw new PluginError('BAD_CONFIG', message);
}

function warnOfUnenforced({ limits, log }: Settings, engine: Engine): void {
  const keys = unenforced(limits, engine).filter((key) => engine.limits[key] !== Infinity);
  const message = `its engine cannot enforce ${listOf(keys.map((key) => `limits.${key}`))}. Load only code that you trust this way.`;
  if (keys.length > 0) log.write('warn', engine.bundle, message);
}

/** A hook or an optional request under a slightly wrong name would never run, without a word. */
function warnOfNearMisses(requests: ReadonlyMap<string, HostRequest>, runtime: Runtime): void {
  const { bundle, functions, instance, log } = runtime;
  const names = Object.keys(instance?.functions ?? {}).filter(
    (name) => !requests.has(name) && !(HOOKS as readonly string[]).includes(name),
  );
  if (names.length === 0) return;
  const hooks = HOOKS.filter((hook) => !runtime.hasHook(hook)).map((hook) => spellHook(hook, bundle.format));
  const untaken = [...requests.values()].filter(({ name, optional }) => optional && !functions.has(name));
  for (const warning of nearMisses(
    names,
    hooks,
    untaken.map(({ name }) => name),
  ))
    log.write('warn', warning);
}

function checkRequests(requests: Iterable<HostRequest>, { bundle, functions }: Runtime): void {
  const missing = [...requests].flatMap(({ name, optional }) => (optional || functions.has(name) ? [] : name));
  if (missing.length === 0) return;
  const message = `${bundle} does not implement ${listOf(missing)}, which the host asks of every plugin.${didYouMean(missing[0], functions.keys())} ${howToOffer(bundle.format)} A host makes a request optional with optional: true.`;
  throw new PluginError('MISSING_REQUEST', message);
}
