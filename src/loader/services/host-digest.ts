// Digests of what the host offers. An image depends on all of that, so it is used only where they are as they were.
import { messageOf } from '../../contract/errors.js';
import { compareText } from '../../contract/text.js';
import { isComposite } from '../../contract/values/composites.js';
import { StateWalk } from '../../contract/values/state-walk.js';
import type { FunctionType, Unchecked } from '../../contract/values/types.js';
import { isPlainObject } from '../../contract/values/values.js';
import { sha256 } from '../../platform/crypto/crypto.js';
import { writeState } from '../../saves/write-state.js';
import type { HostContext } from './host-context.js';

export interface NamesDigest {
  readonly digest: string;
  /** The objects in each of the host's values. */
  readonly objects: ReadonlyMap<string, readonly object[]>;
}

const byName = <T>(entries: Iterable<[string, T]>): [string, T][] => [...entries].sort(([a], [b]) => compareText(a, b));

/** Gives a text for settings, or for types. It does not depend on the order of keys, and leaves out `omitted` ones. */
export function describeData(value: Unchecked, nameOf: (Class: Unchecked) => string = () => '', omitted = ''): string {
  const describe = (part: unknown): string => describeData(part, nameOf, omitted);
  if (typeof value === 'string') return JSON.stringify(value);
  if (Object(value) !== value) return `${typeof value} ${String(value)}`;
  // A validator is code, and cannot be compared.
  if ('~standard' in value) return 'validator';
  if (typeof value === 'function') return `class ${nameOf(value)}`;
  // A record's keys are the host's own, so none of them is left out.
  if (omitted && isComposite(value) && value.kind === 'record') return describeData(value, nameOf);
  if (value instanceof Date) return `date ${value.getTime()}`;
  if (Symbol.iterator in value && !isPlainObject(value)) return `[${Array.from(value, describe).join()}]`;
  const members = byName(Object.entries(value)).filter(([key, member]) => key !== omitted && member !== undefined);
  return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${describe(member)}`).join()}}`;
}

export function describeTypes({ classes }: HostContext, types: unknown): string {
  return describeData(
    types,
    (Class) => classes.classOf(Object.create(Class.prototype ?? null))?.name ?? '',
    'description',
  );
}

/** Covers what a plugin is given when it starts: the host's functions, namespaces and values. */
export function namesDigest(host: HostContext): NamesDigest {
  const objects = new Map<string, object[]>();
  const lines = host.names.all.sort(compareText).map((name) => {
    const signature = host.functions.get(name)?.checks.declared;
    if (signature) return [name, describeTypes(host, signature)];
    const own: object[] = [];
    objects.set(name, own);
    return [name, valueDigest(host, host.names.value(name), own)];
  });
  return { digest: sha256(JSON.stringify(lines)), objects };
}

/** Only an object's class counts, since a restore puts the host's new object in its place. */
function valueDigest({ classes }: HostContext, value: unknown, objects: object[]): string {
  if (value === undefined) return '';
  const references = {
    classOf: (object: object) => classes.classOf(object),
    recordName: (record: object) => classes.classOf(record)?.name,
    identify: (object: object) => ({ name: classes.classOf(object)?.name ?? '', id: objects.push(object) }),
  };
  try {
    return sha256(writeState(value, { newWalk: () => new StateWalk('a value'), references, format: 2 }).bytes);
  } catch (error) {
    // A plugin cannot be given it either.
    return messageOf(error);
  }
}

/** The rest of the host's API, which a plugin meets only as it runs. */
function laterTypes({ classes, points, events }: HostContext): Record<string, unknown> {
  const members = ({
    name,
    lineage,
    guest,
    converts,
    copied,
    members,
  }: (typeof classes.all)[number]): [string, unknown] => [
    name,
    [
      lineage,
      guest,
      converts,
      copied,
      Object.fromEntries(members.map((each) => [`${each.kind} ${each.name}`, each.checks.declared])),
    ],
  ];
  return {
    classes: byName(classes.all.map(members)),
    points: byName(points).map(([name, { type, takesFunctions }]) => [name, type, takesFunctions]),
    events: byName(events).map(([name, { data, answer, isFromHost, filters }]) => [
      name,
      data?.declared,
      answer?.declared,
      isFromHost,
      [...filters.keys()].sort(),
    ]),
  };
}

export function classesDigest(host: HostContext): string {
  return sha256(describeTypes(host, laterTypes(host)));
}

/** Gives each `fn` in the host's types, under a name that is the same in every host with the same API. */
export function functionTypes(host: HostContext): Map<string, FunctionType> {
  const found = new Map<string, FunctionType>();
  const signatures = [host.functions, host.requests].map((table) =>
    byName<{ checks: { declared: object } }>(table).map(([, { checks }]) => checks.declared),
  );
  const parts = new Set<Unchecked>([signatures, laterTypes(host)]);
  const counts = new Map<string, number>();
  for (const part of parts) {
    if (typeof part !== 'object' || part === null || '~standard' in part) continue;
    for (const member of Object.values(part)) parts.add(member);
    if (!isComposite(part) || part.kind !== 'fn') continue;
    // Two types that differ only in their validators have one description.
    const text = describeTypes(host, part);
    counts.set(text, (counts.get(text) ?? 0) + 1);
    found.set(`${text} ${counts.get(text)}`, part);
  }
  return found;
}
