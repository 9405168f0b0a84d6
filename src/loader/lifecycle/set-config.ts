import { type Config, resolveConfig } from '../../api/config/config.js';
import { Secrets } from '../../api/secrets.js';
import { attribute } from '../../contract/errors.js';
import { isPromise } from '../../contract/values/values.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Settings } from '../catalogue/settings.js';

/** Replaces the host's settings for every registered version of a plugin, or for none. Call it from `core.admit`. */
export function planSetConfig(
  settings: Settings,
  entries: readonly Entry[],
  config: Config,
): { outcome: Promise<void> } {
  // One step on every version's queue, so that no load or reload comes between the check and the change.
  const takeTurn = ({ queue }: Entry): Promise<void> =>
    new Promise((arrive) => {
      void queue.add(async () => {
        arrive();
        await outcome.catch(() => {});
      });
    });
  const outcome: Promise<void> = Promise.all(entries.map(takeTurn)).then(() => change(settings, entries, config));
  return { outcome };
}

async function change(settings: Settings, entries: readonly Entry[], config: Config): Promise<void> {
  const running = entries.filter(({ runtime }) => runtime);
  const changes: { runtime: Runtime; before: Config; after: Config }[] = [];
  for (const { runtime, bundle, registration } of running.length > 0 ? running : entries.slice(0, 1)) {
    const layers = {
      ...settings.configLayersOf(registration),
      settings: settings.withDefaults(bundle.id, config),
      origin: 'the call to setConfig',
    };
    const after = await resolveConfig(layers, runtime?.secrets ?? new Secrets()).catch((error) =>
      Promise.reject(attribute(error, bundle, 'BAD_CONFIG')),
    );
    if (runtime) changes.push({ runtime, before: runtime.config, after });
  }
  for (const [index, { runtime, after }] of changes.entries()) {
    try {
      await apply(runtime, after, true);
    } catch (error) {
      for (const [other, { runtime, before }] of changes.slice(0, index + 1).entries()) {
        await apply(runtime, before, other < index).catch((failure) => runtime.logFailure(failure));
      }
      throw error;
    }
  }
  settings.configure(entries[0].bundle.id, { config });
}

async function apply(runtime: Runtime, config: Config, tell: boolean): Promise<void> {
  if (runtime.closed) return;
  const refreshing = runtime.configure(config);
  if (isPromise(refreshing)) await refreshing;
  if (tell) await runtime.hook('onConfig', config);
}
