import type { Source } from '../../bundle/source.js';
import { VersionRange } from '../../bundle/versions.js';
import { PluginError } from '../../contract/errors.js';
import type { Entry } from '../catalogue/entry.js';
import { isLoaded, type Registry } from '../catalogue/registry.js';

function declares({ manifest }: Source, { bundle }: Source): boolean {
  const conflicts = manifest.plugbay?.conflicts ?? {};
  return (
    Object.hasOwn(conflicts, bundle.id) && VersionRange.parse(conflicts[bundle.id])?.includes(bundle.version) === true
  );
}

/**
 * The plugins that `entry` gives way to, with the manifest in `own`. The one that declares a conflict loses, so that
 * none can shut another out. If both declare it, the later in plugin order loses.
 */
export function rivalsOf(registry: Registry, entry: Entry, own = entry.registration): Entry[] {
  const named = Object.keys(own.manifest.plugbay?.conflicts ?? {}).flatMap((id) => registry.versionsOf(id));
  const prevails = (other: Entry): boolean =>
    !declares(other.registration, own) || registry.rankOf(other) < registry.rankOf(entry);
  return named.filter((other) => other !== entry && declares(own, other.registration) && prevails(other));
}

/** An error for each id that has a loaded version which `entry` gives way to. */
export function conflictsOf(registry: Registry, entry: Entry, own = entry.registration): PluginError[] {
  const { bundle, manifest } = own;
  const rivals = rivalsOf(registry, entry, own).filter(isLoaded);
  return [...new Set(rivals.map((rival) => rival.bundle.id))].map((id) => {
    const found = rivals.flatMap((rival) => (rival.bundle.id === id ? rival.bundle : []));
    const range = `${VersionRange.parse(manifest.plugbay?.conflicts?.[id] ?? '')}`;
    const message = `${bundle} cannot run beside ${found[0]}, as its config.toml says under conflicts. Disable or remove one of the two.`;
    return new PluginError('CONFLICT', message, {
      bundle,
      details: { id, range, found: found.map(({ version }) => version) },
    });
  });
}

export function checkConflicts(registry: Registry, entry: Entry, own: Source): void {
  const [conflict] = conflictsOf(registry, entry, own);
  if (conflict) throw conflict;
}

/** Calls `stop` for each loaded plugin that has declared a conflict with one that has just been put into service. */
export function stopRivals(
  registry: Registry,
  { registration }: Entry,
  stop: (entry: Entry, conflict: PluginError) => void,
): void {
  for (const entry of [...registry.withConflicts]) {
    if (!isLoaded(entry) || !declares(entry.registration, registration)) continue;
    const [conflict] = conflictsOf(registry, entry);
    if (conflict) stop(entry, conflict);
  }
}
