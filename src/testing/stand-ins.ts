import minVersion from 'semver/ranges/min-version.js';
import type { PluginInstance, SimpleLoader } from '../index.js';
import { nativeContext } from '../sandbox/index.js';

const FORMAT = 'standin';

type Functions = PluginInstance['functions'];

/** A plugin that does nothing for each of the host's `requests`, so that it loads, and exports only `functions`. */
export function emptyInstance(requests: readonly string[], functions: Functions = {}): PluginInstance {
  const idle = Object.fromEntries(requests.map((name) => [name, () => undefined]));
  return { functions: { ...idle, ...functions }, exports: Object.keys(functions) };
}

/** Registers a bundle for each dependency, in the lowest version of its range. It can be called once for a loader. */
export async function registerStandIns(
  loader: SimpleLoader,
  dependencies: readonly { readonly id: string; readonly range: string; readonly functions?: Functions }[],
  requests: readonly string[],
): Promise<void> {
  const functions = new Map(dependencies.map((dependency) => [dependency.id, dependency.functions]));
  loader.context((context) =>
    context.registerManager({
      format: FORMAT,
      // No plugin code runs in it, so there is nothing to warn of when the host sets limits.
      enforces: ['time', 'memory'],
      supports: () => ['fuel', 'deterministic'],
      loadPlugin(loading) {
        // A fake takes objects and callbacks, as a Node plugin does.
        nativeContext(loading);
        return emptyInstance(requests, functions.get(loading.bundle.id));
      },
    }),
  );
  for (const { id, range } of dependencies) {
    const version = minVersion(range.replaceAll(',', ' ')) ?? '0.0.0';
    // An id that no bundle can have stays missing, and the load says so.
    await loader.registerPlugin({ name: `${id}-v${version}.${FORMAT}`, files: {} }).catch(() => {});
  }
}
