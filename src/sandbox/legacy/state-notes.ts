import { noteOf, setNote } from '../../contract/values/notes.js';

/** Shows the notes that parts carry as the `WeakMap` that was released. It only stores the note of a frozen part itself. */
class StateNotes extends WeakMap<object, unknown> {
  override get(part: object): unknown {
    if (super.has(part)) return super.get(part);
    return Object(part) === part ? noteOf(part) : undefined;
  }

  override has(part: object): boolean {
    return this.get(part) !== undefined;
  }

  override set(part: object, note: unknown): this {
    return setNote(part, note) ? this : super.set(part, note);
  }

  override delete(part: object): boolean {
    const had = this.has(part);
    if (had) this.set(part, undefined);
    return had;
  }
}

/**
 * What a manager knows about the parts of saved state beyond their value, for the next code of its own kind.
 * A note must be a value that state may hold. Set it before you freeze the part.
 */
export const stateNotes: WeakMap<object, unknown> = new StateNotes();
