/**
 * A part of a value carries its note under this key. The property is not enumerable, so code that copies or compares
 * data does not see it.
 */
const NOTE = Symbol('note');

/** What a manager knows about a part beyond its value, for the next code of its own kind. */
export function noteOf(part: object): unknown {
  return Object.hasOwn(part, NOTE) ? (part as { [NOTE]: unknown })[NOTE] : undefined;
}

/** Says whether the part took the note, which a frozen part does not. */
export function setNote(part: object, note: unknown): boolean {
  return Reflect.defineProperty(part, NOTE, { value: note, writable: true, configurable: true });
}

export function copyNote(from: object, to: object): void {
  const note = noteOf(from);
  if (note !== undefined) setNote(to, note);
}

/**
 * Lua's note, which holds what JavaScript cannot tell about a table. With it, the next Lua to be given the value gets
 * the same table. A member is named by its index in a list or a `Map`, or by a map's key as text.
 */
export interface Notes {
  readonly numberKeys: Map<string, number | bigint>;
  /** The members that are whole numbers, but floats. */
  readonly floats: Set<unknown>;
  /** The members of a map in a state that are `api.null`. Any other `null` there becomes `nil`. */
  nulls?: Set<unknown>;
}

export const newNotes = (floats?: Iterable<unknown>): Notes => ({ numberKeys: new Map(), floats: new Set(floats) });

export function notesOf(table: object): Notes | undefined {
  const notes = noteOf(table) as Partial<Notes> | undefined;
  // Another manager's notes mean nothing here.
  return notes?.floats && notes.numberKeys ? (notes as Notes) : undefined;
}

/** The other reading of a table with the keys 1, 2, 3 … */
export function listAsMap(list: readonly unknown[]): Record<string, unknown> {
  const map: Record<string, unknown> = {};
  for (let at = 0; at < list.length; at++) map[at + 1] = list[at];
  return map;
}
