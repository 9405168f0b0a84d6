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

/** The other reading of a table with the keys 1, 2, 3 … */
export function listAsMap(list: readonly unknown[]): Record<string, unknown> {
  const map: Record<string, unknown> = {};
  for (let at = 0; at < list.length; at++) map[at + 1] = list[at];
  return map;
}
