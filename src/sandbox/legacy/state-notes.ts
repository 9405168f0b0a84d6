import { noteOf, setNote } from '../../contract/values/notes.js';

/** Shows the notes that parts carry as the `WeakMap` that was released. It stores nothing itself. */
class StateNotes extends WeakMap<object, unknown> {
  override get(part: object): unknown {
    return Object(part) === part ? noteOf(part) : undefined;
  }

  override has(part: object): boolean {
    return this.get(part) !== undefined;
  }

  override set(part: object, note: unknown): this {
    setNote(part, note);
    return this;
  }

  override delete(part: object): boolean {
    const had = this.has(part);
    if (had) this.set(part, undefined);
    return had;
  }
}

/**
 * What a manager knows about the parts of saved state beyond their value, for the next code of its own kind.
 * A note must be a value that state may hold.
 */
export const stateNotes: WeakMap<object, unknown> = new StateNotes();
