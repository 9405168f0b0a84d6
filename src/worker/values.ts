import { plainType } from '../contract/checks.js';
import type { Signature } from '../contract/types.js';
import { copyValue, stateNotes, type Value, ValueWalk } from '../contract/values.js';
import type { Notes } from './protocol.js';

/** Values cross between threads by the same rules as into a sandbox. */
export function copyArguments(args: readonly unknown[], subject: string): Value[] {
  const walk = new ValueWalk(subject);
  return Array.from(args, (value, index) => {
    walk.position = index + 1;
    return copyValue(value, walk);
  });
}

export function copyResult(value: unknown, subject: string): Value {
  return copyValue(value, new ValueWalk(subject));
}

/** The notes on `state`, moved over to its copy. */
export function notesFor(state: unknown, copy: unknown, notes: [object, unknown][] = []): Notes {
  if (typeof state !== 'object' || state === null || state instanceof Uint8Array) return notes;
  if (stateNotes.has(state)) notes.push([copy as object, stateNotes.get(state)]);
  for (const [key, part] of Object.entries(state)) notesFor(part, (copy as Record<string, unknown>)[key], notes);
  return notes;
}

export function keepNotes(notes: Notes | undefined): void {
  for (const [part, note] of notes ?? []) stateNotes.set(part, note);
}

const portable = new WeakMap<Signature, Signature>();

/** Validators stay on the host's thread, where the checks run. The thread gets what it needs to convert values. */
export function portableSignature(signature: Signature): Signature {
  const { inputs, output, async } = signature;
  const plain = portable.get(signature) ?? {
    inputs: inputs?.map(plainType),
    output: output && plainType(output),
    async,
  };
  portable.set(signature, plain);
  return plain;
}
