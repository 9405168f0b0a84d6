import type { Manifest } from '../contract/bundle.js';
import { VersionRange } from './versions.js';

export interface Dependency {
  readonly id: string;
  readonly range: VersionRange;
  readonly optional: boolean;
}

const parsed = new WeakMap<Manifest, ReadonlyMap<string, Dependency>>();

/** What a checked manifest depends on, by id. */
export function dependenciesOf(manifest: Manifest): ReadonlyMap<string, Dependency> {
  const read = (ranges: Manifest['depends'], optional: boolean): [string, Dependency][] =>
    Object.entries(ranges ?? {}).map(([id, text]) => [
      id,
      { id, range: VersionRange.parse(text) as VersionRange, optional },
    ]);
  const dependencies =
    parsed.get(manifest) ?? new Map([...read(manifest.depends, false), ...read(manifest.optionalDepends, true)]);
  parsed.set(manifest, dependencies);
  return dependencies;
}
