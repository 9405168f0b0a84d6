import { PluginError } from '../../contract/errors.js';
import type { Feature, LoadContext } from '../../contract/manager.js';
import type { Runtime } from '../calls/runtime.js';
import { askManager } from '../catalogue/managers.js';
import type { Settings } from '../catalogue/settings.js';

/**
 * Gives what a manager needs for `deterministic` and `limits.fuel`, and nothing for one that is off. If the plugin's
 * engine lacks one, it warns or refuses, before any of the plugin's code runs.
 */
export async function arrangeFeatures(
  settings: Settings,
  { source, bundle, limits, stats, isDeterministic }: Runtime,
): Promise<Pick<LoadContext, 'seed' | 'countFuel'>> {
  const { id } = bundle;
  const { manager } = source;
  const supported: readonly Feature[] = (await askManager(manager, 'supports', manager.supports?.(bundle))) ?? [];
  const warn = (message: string): void => settings.log.write('warn', bundle, message);

  const countsFuel = limits.fuel !== undefined && supported.includes('fuel');
  for (const key of ['fuel', 'loadFuel'] as const) {
    if (countsFuel || (limits[key] ?? Infinity) === Infinity) continue;
    if (settings.of(id).limits?.[key] !== undefined) {
      const message = `plugins.${id}.limits.${key} is set, but its engine cannot count fuel. Remove the limit, or use an engine that can.`;
      throw new PluginError('BAD_CONFIG', message);
    }
    warn(`its engine cannot enforce limits.${key}. Use Lua 5.4, QuickJS or WebAssembly for code that must stop by it.`);
  }

  const isOnThread = settings.isolationOf(id) !== 'none' && !manager.hasNoCode;
  if (isDeterministic && !supported.includes('deterministic'))
    warn('its engine is not deterministic, so two runs may differ. Use Lua 5.4, QuickJS or WebAssembly.');
  else if (isDeterministic && isOnThread)
    warn(`a worker is not deterministic, so two runs may differ. Set plugins.${id}.isolation to 'none'.`);

  if (countsFuel) stats.fuel ??= 0;
  function countFuel(units: number): void {
    stats.fuel = (stats.fuel ?? 0) + units;
  }
  return { ...(isDeterministic && { seed: JSON.stringify([settings.seed, id]) }), ...(countsFuel && { countFuel }) };
}
