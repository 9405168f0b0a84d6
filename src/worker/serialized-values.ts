// Values cross to and from a worker by the same rules as into a sandbox. An object or a function stays where it is.
import { engineType } from '../contract/values/checks.js';
import type { DropLog } from '../contract/values/drop-log.js';
import { type Classes, copyValue, Exact, fromMembers } from '../contract/values/kinds.js';
import { noteOf, setNote } from '../contract/values/notes.js';
import { StateWalk } from '../contract/values/state-walk.js';
import type { Signature, Unchecked } from '../contract/values/types.js';
import { setKey, ValueWalk } from '../contract/values/values.js';
import { isMap, isSet } from '../platform/bytes/bytes.js';
import type { Encoded } from '../saves/bytes.js';
import { NO_FINDER, readState } from '../saves/read-state.js';
import { type References, writeState } from '../saves/write-state.js';

/** Whose values they are. */
export interface Label {
  readonly subject: string;
  readonly signature: Signature;
  readonly isResult?: boolean;
}

/** What an empty object stands for: one of the host's handles, or one of the worker's own functions. */
export type Mark =
  | { readonly handle: number; readonly class?: number; readonly isCallback?: boolean; readonly signature?: Signature }
  | { readonly own: number };

/** Values, and what `postMessage` cannot say about them. In one message, the lists keep pointing at the values' parts. */
export interface SerializedValues {
  readonly values: unknown[];
  /** Set in place of `values` for state, whose depth `postMessage` could not follow. An object's id is its place in `marks`. */
  readonly states?: Encoded[];
  readonly marks?: (readonly [standIn: object, mark: Mark, position: number])[];
  readonly parts?: (readonly [part: object, kind: 'record' | 'exact', guest?: string | undefined])[];
  readonly notes?: (readonly [part: object, note: unknown])[];
}

/** One side's way with objects and functions. */
export interface Packer extends Classes {
  /** Refuses one that may not cross where `walk` is. */
  admit(value: object, walk: ValueWalk): void;
  /** Told of what a value loses on the way. */
  readonly drops?: DropLog | undefined;
  /** Runs once all has been copied. */
  markAll(values: readonly object[]): Mark[];
}

export function pack(
  given: readonly unknown[],
  { subject, signature, isResult }: Label,
  packer: Packer,
): SerializedValues {
  if (signature.crossing === 'state') return packStates(given, subject, isResult, packer);
  const walk = new ValueWalk(subject, undefined, signature);
  const staying: [standIn: object, value: object, position: number][] = [];
  const parts: SerializedValues['parts'] = [];
  const notes: SerializedValues['notes'] = [];
  const values = Array.from(given, (value, index) => {
    walk.position = isResult ? 0 : index + 1;
    return copyValue(value, walk, {
      classOf: (object) => packer.classOf(object),
      drops: packer.drops,
      stand(object) {
        packer.admit(object, walk);
        return staying[staying.push([{}, object, walk.position]) - 1][0];
      },
      copied(copy, original, kind) {
        const guest = kind === 'record' ? packer.classOf(original)?.guest : undefined;
        if (kind === 'exact' || (kind === 'record' && (guest || signature.field))) parts.push([copy, kind, guest]);
        const note = signature.crossing && noteOf(copy);
        if (note !== undefined) notes.push([copy, note]);
      },
    });
  });
  packer.drops?.flush();
  if (staying.length + parts.length + notes.length === 0) return { values };
  const marks = packer.markAll(staying.map(([, value]) => value));
  return {
    values,
    parts,
    notes,
    marks: staying.map(([standIn, , position], index) => [standIn, marks[index], position]),
  };
}

function packStates(
  given: readonly unknown[],
  subject: string,
  isResult: boolean | undefined,
  packer: Packer,
): SerializedValues {
  const staying: object[] = [];
  const positions: number[] = [];
  const references: References = {
    classOf: (object) => packer.classOf(object),
    recordName: (record) => packer.classOf(record)?.guest,
    identify(object, walk) {
      // Admitting may count the object, which the writer does as well.
      packer.admit(object, typeof object === 'function' ? walk : StateWalk.for(walk));
      positions.push(walk.position);
      return { name: '', id: staying.push(object) - 1 };
    },
  };
  const states = given.map((state, index) => {
    const newWalk = (): StateWalk => Object.assign(new StateWalk(subject), { position: isResult ? 0 : index + 1 });
    const { bytes, format } = writeState(state, { newWalk, references, format: 2, drops: packer.drops });
    // A message carries the whole buffer behind a view.
    return { bytes: new Uint8Array(bytes), format };
  });
  return { values: [], states, marks: packer.markAll(staying).map((mark, index) => [{}, mark, positions[index]]) };
}

/** `meant` holds what each mark stands for. `record` gives what a record becomes that is from a field, or has a class in the prelude. */
export function unpack(
  { values, states, marks, parts, notes }: SerializedValues,
  meant: readonly unknown[],
  record: (part: object, guest: string | undefined) => object,
): unknown[] {
  if (states) {
    const finder = {
      ...NO_FINDER,
      found: (_: string, id: unknown) => meant[id as number] as object,
      fromCopy: (guest: string, part: object) => record(part, guest),
    };
    return states.map((state) => readState(state, 'a worker', finder));
  }
  for (const [part, note] of notes ?? []) setNote(part, note);
  if (!marks?.length && !parts?.length) return values;
  const standIns = new Map(marks?.map(([standIn], index) => [standIn, meant[index]]));
  const kinds = new Map(parts?.map(([part, ...rest]) => [part, rest]));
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
    const [kind, guest] = kinds.get(value) ?? [];
    return kind === 'exact' ? new Exact(value.all) : kind ? record(value, guest) : value;
  };
  return values.map(revive);
}

const portable = new WeakMap<Signature, Signature>();

/** Validators stay on the host's thread, where the checks run. The worker gets what it needs to convert values. */
export function portableSignature(signature: Signature): Signature {
  const known = portable.get(signature);
  if (known) return known;
  const { inputs, output, outputs, async, untimed, functions, extism, crossing, exact, field } = signature;
  const types = {
    inputs: inputs?.map(engineType),
    output: output && engineType(output),
    outputs: outputs?.map(engineType),
  };
  const all = Object.entries({ ...types, async, untimed, functions, extism, crossing, exact, field });
  const plain = Object.fromEntries(all.filter(([, value]) => value !== undefined));
  portable.set(signature, plain);
  return plain;
}
