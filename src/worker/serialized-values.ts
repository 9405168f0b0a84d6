// Values cross between threads by the same rules as into a sandbox. An object or a function stays where it is.
import { plainType } from '../contract/values/checks.js';
import { type Classes, copyValue, Exact, fromMembers } from '../contract/values/kinds.js';
import type { Signature, Unchecked } from '../contract/values/types.js';
import { setKey, stateNotes, ValueWalk } from '../contract/values/values.js';
import { isMap, isSet } from '../platform/bytes/bytes.js';

/** Whose values they are. */
export interface Label {
  readonly subject: string;
  readonly signature: Signature;
  readonly isResult?: boolean;
}

/** What an empty object stands for: one of the host's handles, or one of the thread's own functions. */
export type Mark =
  { readonly handle: number; readonly class?: number; readonly isCallback?: boolean } | { readonly own: number };

/** Values, and what `postMessage` cannot say about them. In one message, the lists keep pointing at the values' parts. */
export interface SerializedValues {
  readonly values: unknown[];
  readonly marks?: (readonly [standIn: object, mark: Mark, position: number])[];
  readonly parts?: (readonly [part: object, kind: 'record' | 'exact'])[];
  readonly notes?: (readonly [part: object, note: unknown])[];
}

/** One side's way with objects and functions. */
export interface Packer extends Classes {
  /** Refuses one that may not cross where `walk` is. */
  admit(value: object, walk: ValueWalk): void;
  /** Runs once all has been copied. */
  markAll(values: readonly object[]): Mark[];
}

export function pack(
  given: readonly unknown[],
  { subject, signature, isResult }: Label,
  packer: Packer,
): SerializedValues {
  const walk = new ValueWalk(subject, undefined, signature);
  const staying: [standIn: object, value: object, position: number][] = [];
  const parts: SerializedValues['parts'] = [];
  const notes: SerializedValues['notes'] = [];
  const values = Array.from(given, (value, index) => {
    walk.position = isResult ? 0 : index + 1;
    return copyValue(value, walk, {
      classOf: (object) => packer.classOf(object),
      stand(object) {
        packer.admit(object, walk);
        return staying[staying.push([{}, object, walk.position]) - 1][0];
      },
      copied(copy, _, kind) {
        if (kind === 'exact' || (kind === 'record' && signature.field !== undefined)) parts.push([copy, kind]);
        if (signature.crossing && stateNotes.has(copy)) notes.push([copy, stateNotes.get(copy)]);
      },
    });
  });
  if (staying.length + parts.length + notes.length === 0) return { values };
  const marks = packer.markAll(staying.map(([, value]) => value));
  return {
    values,
    parts,
    notes,
    marks: staying.map(([standIn, , position], index) => [standIn, marks[index], position]),
  };
}

/** `meant` holds what each mark stands for. `record` gives what a record from a field becomes. */
export function unpack(
  { values, marks, parts, notes }: SerializedValues,
  meant: readonly unknown[],
  record = (part: object): object => part,
): unknown[] {
  for (const [part, note] of notes ?? []) stateNotes.set(part, note);
  if (!marks?.length && !parts?.length) return values;
  const standIns = new Map(marks?.map(([standIn], index) => [standIn, meant[index]]));
  const kinds = new Map(parts);
  const reached = new Set();
  const revive = (value: Unchecked): unknown => {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
    if (standIns.has(value)) return standIns.get(value);
    if (reached.has(value)) return value;
    reached.add(value);
    if (isMap(value) || isSet(value)) {
      const members = (isMap(value) ? [...value].flat() : [...value]).map(revive);
      value.clear();
      return fromMembers(isMap(value) ? 'pairs' : 'set', members, value);
    }
    for (const key of Object.keys(value)) setKey(value, key, revive(value[key]));
    const kind = kinds.get(value);
    return kind === 'exact' ? new Exact(value.all) : kind ? record(value) : value;
  };
  return values.map(revive);
}

const portable = new WeakMap<Signature, Signature>();

/** Validators stay on the host's thread, where the checks run. The thread gets what it needs to convert values. */
export function portableSignature(signature: Signature): Signature {
  const known = portable.get(signature);
  if (known) return known;
  const { inputs, output, outputs, async, untimed, functions, extism, crossing, exact, field } = signature;
  const types = {
    inputs: inputs?.map(plainType),
    output: output && plainType(output),
    outputs: outputs?.map(plainType),
  };
  const all = Object.entries({ ...types, async, untimed, functions, extism, crossing, exact, field });
  const plain = Object.fromEntries(all.filter(([, value]) => value !== undefined));
  portable.set(signature, plain);
  return plain;
}
