import type { KnownClass } from '../../api/classes/known-class.js';
import type { Undo } from '../../api/disposables.js';
import type { Effects } from '../../api/effects.js';
import { Fetcher } from '../../api/fetch.js';
import { createFs } from '../../api/files/fs.js';
import { createApi } from '../../api/members.js';
import { OwnEffects } from '../../api/own-effects.js';
import { Permissions } from '../../api/permissions.js';
import type { SharedStore } from '../../api/shared.js';
import type { PluginApi } from '../../contract/api.js';
import { isFunctionAt } from '../../contract/values/composites.js';
import type { AnyFunction } from '../../contract/values/types.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import { callbackRefOf } from '../../sandbox/references/callback-refs.js';
import { runningCall } from '../calls/call.js';
import { withoutLive } from '../calls/live-results.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Plugin } from '../catalogue/plugin.js';
import type { Registry } from '../catalogue/registry.js';
import type { Settings } from '../catalogue/settings.js';
import { Callbacks } from './callbacks.js';
import { DependencyCalls } from './dependency-calls.js';
import type { Events } from './events.js';
import { HostCalls } from './host-call.js';
import type { HostContext } from './host-context.js';
import { HostFunctions } from './host-functions.js';
import type { Imaging } from './imaging.js';
import { setTimer, sleep } from './timers.js';

/** What all of a loader's plugins share. */
export interface Services {
  readonly settings: Settings;
  readonly registry: Registry;
  readonly host: HostContext;
  readonly events: Events;
  readonly effects: Effects;
  readonly shared: SharedStore;
  pluginOf(entry: Entry): Plugin;
}

/** Links a new runtime to its dependencies, and puts its `api` together. Every check is made here, on the host's side. */
export function connectApi(
  services: Services,
  entry: Entry,
  runtime: Runtime,
  isReload: boolean,
  images?: Imaging,
): PluginApi {
  const recorder = images?.recorder;
  const { bundle, source } = runtime;
  const { registry, host: offers } = services;
  const { classes, points } = offers;
  const plugin = services.pluginOf(entry);
  const dependencies = new DependencyCalls(registry, entry, runtime);
  const grants = services.settings.of(bundle.id).grants ?? new Map();
  const permissions = new Permissions(
    bundle.id,
    source.manifest.permissions ?? [],
    grants,
    services.settings.revokedFrom(bundle.id),
  );
  const allow = (use: string, permission: string): string | undefined => {
    if (runtime.closed) throw runtime.closed;
    return permissions.require(use, permission);
  };
  const { fs, disk } = createFs({ permissions, allow, warn: (message: string) => runtime.log.write('warn', message) });
  const fetcher = new Fetcher(permissions, (message) => runtime.log.write('warn', message));
  const callbacks = new Callbacks(runtime, plugin);
  const effects = new OwnEffects(
    services.effects,
    {
      rank: () => registry.rankOf(entry),
      act: (work) => entry.actFor(runtime, work),
      logError: (message) => runtime.log.write('error', message),
    },
    isReload,
  );
  runtime.disposables.add(() => () => effects.end());

  const hostCalls = new HostCalls(runtime, {
    plugin,
    effect(apply, options) {
      const add = (origin?: object): Undo => effects.add(apply, options, functions.takeHeldBytes(), origin);
      return recorder ? recorder.noteEffect(add) : add();
    },
  });
  const functions: HostFunctions = new HostFunctions(runtime, classes, permissions, hostCalls, recorder);
  const host: Record<string, unknown> = Object.create(null);
  for (const [name, hostFunction] of offers.functions) host[name] = functions.bind(name, hostFunction);

  const listeners = services.events.connect(entry, runtime);
  const api = createApi({
    host: Object.freeze(host),
    bundle,
    files: source.files,
    log: runtime.log,
    listeners: recorder?.watchListeners(listeners) ?? listeners,
    timers: {
      set: (callback, ms, repeats) => setTimer(entry, runtime, callback, ms, repeats),
      clear: (id) => runtime.timers.clear(id),
      sleep: (ms) => sleep(runtime, ms),
    },
    shared: services.shared.api(runtime),
    fs,
    allow,
    withoutLive: (use, args) => (runtime.isNative ? withoutLive(use, args) : args),
    config: () => runtime.config,
    toRegister: (argument) => callbacks.refs.toRegister(argument),
    plugin: (id, range) => dependencies.plugin(id, range),
    emit: (event, data) => void (runtime.closed || services.events.emit(event, data, runtime)),
    valid: (object) =>
      typeof object === 'function' ? callbacks.isAlive(object as AnyFunction) : classes.isValid(object),
    contribute(point, item) {
      const given = points.get(point)?.takesFunctions ? callbacks.give(item, 'keep') : item;
      runtime.contributions.add(points, point, given, classes, runtime.hasTables);
      recorder?.noteContribution(point, given);
    },
    fetch(url, options) {
      const fetching = hostCalls.run(async ({ signal }) => {
        if (runtime.closed) throw runtime.closed;
        const left = runtime.boundsWaits ? runningCall(runtime)?.budget.waitLeft : undefined;
        return fetcher.fetch(url, options, left ?? Infinity, signal);
      });
      return runtime.tracker.pluginWait(fetching as ReturnType<PluginApi['fetch']>);
    },
  });

  const bindings: HostBindings = {
    layout: offers.names.layout,
    value: (name) => offers.names.value(name),
    callbacks: callbacks.refs,
    dependencies: dependencies.handles,
    disk,
    images,
    optIn: (abilities) => runtime.optIn(abilities),
    whenClosed: (work) => void runtime.disposables.add(() => work),
    classOf: (value) => classes.classOf(value),
    guestNames: () => classes.guestNames,
    fromGuest: (guest, record) => classes.fromGuest(guest, record),
    wantsFunction(use, name, path) {
      const type = use === 'api.emit' ? offers.events.get(name)?.told.inputs?.[0] : points.get(name)?.type;
      return isFunctionAt(type, path);
    },
    membersOf: (known) => functions.membersOf(known as KnownClass),
    checkValid: (object) => classes.admit(object),
    isCallback: (fn) => callbackRefOf(fn) !== undefined,
    callFunction: (fn, args) => callbacks.call(fn, args, hostCalls),
    sharedCode: (id) => dependencies.sharedCode(id),
  };
  runtime.connect({ plugin, nativeFunctions: callbacks, classes, effects, bindings });
  if (images) images.api = api;
  return api;
}
