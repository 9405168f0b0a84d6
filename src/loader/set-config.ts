import { type Config, resolveConfig } from '../api/config.js';
import { Secrets } from '../api/secrets.js';
import { attribute, type PluginError } from '../contract/errors.js';
import { isPromise } from '../contract/values.js';
import type { Core } from './core.js';
import type { Entry } from './entry.js';
import type { Runtime } from './runtime.js';

/** Replaces the host's settings for every registered version of a plugin, or for none. Call it from `core.admit`. */
export function planSetConfig(core: Core, id: string, settings: Config): { outcome: Promise<void> } {
  core.registry.get(id);
  const entries = core.registry.versionsOf(id);
  // One step on every version's queue, so that no load or reload comes between the check and the change.
  const takeTurn = ({ queue }: Entry): Promise<void> =>
    new Promise((arrive) => {
      void queue.add(async () => {
        arrive();
        await outcome.catch(() => {});
      });
    });
  const outcome: Promise<void> = Promise.all(entries.map(takeTurn)).then(() => change(core, entries, settings));
  return { outcome };
}

async function change(core: Core, entries: readonly Entry[], settings: Config): Promise<void> {
  const running = entries.filter(({ runtime }) => runtime);
  const changes: { runtime: Runtime; before: Config; after: Config }[] = [];
  for (const { runtime, bundle, registration } of running.length > 0 ? running : entries.slice(0, 1)) {
    try {
      const layers = {
        id: bundle.id,
        schema: registration.manifest.config,
        settings: core.settings.withDefaults(bundle.id, settings),
        origin: 'the call to setConfig',
      };
      const after = await resolveConfig(layers, runtime?.secrets ?? new Secrets());
      if (runtime) changes.push({ runtime, before: runtime.config, after });
    } catch (error) {
      throw attribute(error, bundle, 'BAD_CONFIG');
    }
  }
  for (const [index, { runtime, after }] of changes.entries()) {
    try {
      await apply(runtime, after, true);
    } catch (error) {
      for (const [other, { runtime, before }] of changes.slice(0, index + 1).entries()) {
        await apply(runtime, before, other < index).catch((failure: PluginError) => runtime.logFailure(failure));
      }
      throw error;
    }
  }
  core.settings.configure(entries[0].bundle.id, { config: settings });
}

async function apply(runtime: Runtime, config: Config, tell: boolean): Promise<void> {
  if (runtime.closed) return;
  runtime.config = config;
  const { instance } = runtime;
  const refreshing = instance?.refreshConfig && runtime.runHook('the update of api.config', instance.refreshConfig);
  if (isPromise(refreshing)) await refreshing;
  if (tell) await runtime.hook('onConfig', config);
}
