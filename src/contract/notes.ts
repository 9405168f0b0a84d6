import { stateNotes } from './values.js';

/**
 * What JavaScript cannot tell about a table: which keys were numbers, and which whole numbers were floats. With it,
 * the next Lua to be given the value gets the same table.
 */
export interface Notes {
  readonly numberKeys: Map<string, number | bigint>;
  /** By the index in a list or a `Map`, or by a map's key as text. */
  readonly floats: Set<unknown>;
}

export const newNotes = (): Notes => ({ numberKeys: new Map(), floats: new Set() });

export function notesOf(table: object): Notes | undefined {
  const notes = stateNotes.get(table) as Partial<Notes> | undefined;
  // Another manager's notes mean nothing here.
  return notes?.floats && notes.numberKeys ? (notes as Notes) : undefined;
}
