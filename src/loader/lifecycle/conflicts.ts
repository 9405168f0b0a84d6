import type { Registration } from '../../bundle/source.js';
import { VersionRange } from '../../bundle/versions.js';
import { PluginError } from '../../contract/errors.js';
import type { Entry } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';

function declares({ manifest }: Registration, { bundle }: Registration): boolean {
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

/** The error for a plugin that a loaded one keeps from running, if one does. */
function conflictOf(registry: Registry, entry: Entry, own = entry.registration): PluginError | undefined {
  const { bundle } = own;
  const rival = rivalsOf(registry, entry, own).find(({ runtime }) => runtime);
  const message = `${bundle} cannot run beside ${rival?.bundle}, as its config.toml says under conflicts. Disable or remove one of the two.`;
  return rival && new PluginError('CONFLICT', message, { bundle });
}

export function checkConflicts(registry: Registry, entry: Entry, own: Registration): void {
  const conflict = conflictOf(registry, entry, own);
  if (conflict) throw conflict;
}

/** Stops the plugins that have declared a conflict with one that has just been put into service. */
export function stopRivals(registry: Registry, { registration }: Entry): void {
  for (const entry of [...registry.withConflicts]) {
    const conflict = entry.runtime && declares(entry.registration, registration) && conflictOf(registry, entry);
    if (conflict) entry.runtime?.fail(conflict);
  }
}
