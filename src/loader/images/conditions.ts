// What has to be as it was for a plugin to go on from its image.
import { dependenciesOf } from '../../bundle/dependencies.js';
import type { Source } from '../../bundle/source.js';
import { sha256 } from '../../platform/crypto/crypto.js';
import type { Conditions } from '../../saves/stored-image.js';
import type { Entry } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';
import type { Settings } from '../catalogue/settings.js';
import { describeData } from '../services/host-digest.js';
import { RECORDS_VERSION } from './records.js';
import { ownerName } from './references.js';

const CHANGES: Record<keyof Conditions, string> = {
  digest: 'its files have changed',
  engine: "its engine, its manager's options or the option deterministic has changed",
  host: "the host's functions, values, classes, events or extension points have changed",
  dependencies: 'it has other dependencies now',
};

/** `isPresent` says whether a plugin runs, or is going to. */
export function dependenciesFor(
  registry: Registry,
  entry: Entry,
  { manifest }: Source,
  isPresent: (entry: Entry) => boolean,
): Entry[] {
  return [...dependenciesOf(manifest).values()].flatMap(
    ({ id, range }) =>
      range.choose(registry.versionsOf(id).filter((other) => other !== entry && isPresent(other))) ?? [],
  );
}

export function conditionsOf(
  { isDeterministic }: Settings,
  { files }: Source,
  engineKey: string,
  hostDigests: readonly string[],
  dependencies: readonly Entry[],
): Conditions {
  return {
    digest: files.digest,
    engine: sha256(JSON.stringify([RECORDS_VERSION, engineKey, isDeterministic])),
    host: sha256(hostDigests.join()),
    dependencies: dependencies.map(({ bundle }) => ownerName(bundle)).join(),
  };
}

/** Says what is no longer as it was, if anything is. */
export function changeBetween(saved: Conditions, present: Conditions): string | undefined {
  const key = (Object.keys(CHANGES) as (keyof Conditions)[]).find((each) => saved[each] !== present[each]);
  return key && CHANGES[key];
}

export function configDigest(config: object): string {
  return sha256(describeData(config));
}

/** Takes each plugin out of `plugins` that has a dependency which is not among them, and tells `onDrop`. */
export function dropOrphans<Plugin extends { readonly dependencies: readonly Entry[] }>(
  plugins: Map<Entry, Plugin>,
  onDrop: (entry: Entry, dependency: Entry) => void,
): void {
  for (let before = Infinity; plugins.size < before; ) {
    before = plugins.size;
    for (const [entry, { dependencies }] of plugins) {
      const absent = dependencies.find((dependency) => !plugins.has(dependency));
      if (absent && plugins.delete(entry)) onDrop(entry, absent);
    }
  }
}
