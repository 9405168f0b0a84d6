/**
 * A part of a value carries its note under this key. The property is not enumerable, so code that copies or compares
 * data does not see it.
 */
const NOTE = Symbol('note');

/** A subclass of this adds its private fields to the object that is passed in, even to a frozen one. */
class Given {
  constructor(part: object) {
    // biome-ignore lint/correctness/noConstructorReturn: the subclass's field is to go on this object
    return part;
  }
}

/** A part that is frozen takes no property, so it carries its note in a private field. */
class Frozen extends Given {
  #note: unknown;

  static has(part: object): part is Frozen {
    return #note in part;
  }

  static get(part: Frozen): unknown {
    return part.#note;
  }

  static set(part: object, note: unknown): void {
    (Frozen.has(part) ? part : new Frozen(part)).#note = note;
  }
}

/** What a manager knows about a part beyond its value, for the next code of its own kind. */
export function noteOf(part: object): unknown {
  if (Frozen.has(part)) return Frozen.get(part);
  return Object.hasOwn(part, NOTE) ? (part as { [NOTE]: unknown })[NOTE] : undefined;
}

export function setNote(part: object, note: unknown): void {
  if (!Reflect.defineProperty(part, NOTE, { value: note, writable: true, configurable: true })) Frozen.set(part, note);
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
