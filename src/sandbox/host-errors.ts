import { messageOf } from '../contract/errors.js';
import { clip } from '../contract/text.js';

const KEPT = 64;
const MAX_TEXT = 4096;

/** The last errors that the host threw into a guest, so that one which comes back out is known as the cause. */
export class HostErrors {
  #recent: { id: number; text: string; error: unknown }[] = [];
  #lastId = 0;

  /** Gives the error's id, and the text that the guest is to see. */
  keep(error: unknown, prefix = ''): { id: number; text: string } {
    const kept = { id: ++this.#lastId, text: clip(prefix + messageOf(error), MAX_TEXT).toWellFormed(), error };
    this.#recent = [...this.#recent.slice(1 - KEPT), kept];
    return kept;
  }

  /** Gives the function that puts back what it has now. */
  capture(): () => void {
    const [recent, lastId] = [this.#recent, this.#lastId];
    return () => {
      [this.#recent, this.#lastId] = [recent, lastId];
    };
  }

  find(matches: (kept: { id: number; text: string }) => boolean): unknown {
    return this.#recent.findLast(matches)?.error;
  }
}
