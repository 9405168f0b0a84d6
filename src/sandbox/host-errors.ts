import { messageOf } from '../contract/errors.js';
import { COUNT } from '../contract/images/codecs.js';
import { captureFields, type Fields, field } from '../contract/images/fields.js';
import { clip } from '../contract/text.js';

const KEPT = 64;
const MAX_TEXT = 4096;

/**
 * Remembers the last 64 errors that the host threw into a guest. If the guest does not catch such an error, `find`
 * gives the original, to use as the `cause`.
 */
export class HostErrors {
  #recent: { id: number; text: string; error: unknown }[] = [];
  #lastId = 0;

  /** Remembers an error. Gives the error's id, and the text that the guest is to see. */
  keep(error: unknown, prefix = ''): { id: number; text: string } {
    const kept = { id: ++this.#lastId, text: clip(prefix + messageOf(error), MAX_TEXT).toWellFormed(), error };
    this.#recent = [...this.#recent.slice(1 - KEPT), kept];
    return kept;
  }

  /** For a checkpoint. Gives a function that puts back the errors that are remembered now. */
  capture(): () => void {
    return captureFields(this.fields);
  }

  /** @internal An image holds no errors, so one that was thrown before a save has no `cause` afterwards. */
  get fields(): Fields {
    return {
      recentErrors: field(
        undefined,
        () => this.#recent,
        (recent) => (this.#recent = recent),
      ),
      lastError: field(
        COUNT,
        () => this.#lastId,
        (id) => (this.#lastId = id),
      ),
    };
  }

  /** Gives the newest remembered error that `matches`, or `undefined`. */
  find(matches: (kept: { id: number; text: string }) => boolean): unknown {
    return this.#recent.findLast(matches)?.error;
  }
}
