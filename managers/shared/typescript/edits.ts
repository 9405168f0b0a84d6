import { lastAtOrBefore } from '../places.js';

/** From `column` on, the compiled `line` stands for the source at `original`. Lines count from 1, and columns from 0. */
export type Shift = [line: number, column: number, original: number, isAdded: boolean];

interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** A few characters can ask for many, as an enum's members do, and the host's memory holds them. */
const MAX_ADDED_LENGTH = 8 * 1024 * 1024;
const LINE_BREAK = /\r\n|[\n\r\u2028\u2029]/g;

/**
 * Changes to a text that keep all the rest on its line. What is removed becomes spaces, so the rest also keeps its
 * column, unless a longer text comes before it on the line.
 */
export class Edits {
  readonly #source: string;
  readonly #edits: Edit[] = [];
  readonly #firsts: Edit[] = [];
  readonly #ends = new Set<number>();
  #addedLength = 0;

  constructor(source: string) {
    this.#source = source;
  }

  /** `text` must be one line. Any edit inside the range is dropped. */
  replace(start: number, end: number, text = ''): void {
    this.#addedLength += text.length;
    if (this.#addedLength > MAX_ADDED_LENGTH)
      throw new Error(`compiling it adds more than ${MAX_ADDED_LENGTH >> 20} MiB of code. Split the file`);
    this.#edits.push({ start, end, text });
    this.#ends.add(end);
  }

  /** Insertions at one place keep their order, and come before a replacement that starts there. */
  insert(at: number, text: string): void {
    if (text) this.replace(at, at, text);
  }

  /** Inserts ahead of all that has been inserted there. */
  insertFirst(at: number, text: string): void {
    if (text) this.#firsts.push({ start: at, end: at, text });
  }

  hasEditEndingAt(position: number): boolean {
    return this.#ends.has(position);
  }

  apply(): { code: string; shifts: Shift[]; lines: number } {
    const rank = ({ start, end }: Edit): number => (start === end ? this.#source.length + 1 : end);
    const edits = [...this.#firsts.toReversed(), ...this.#edits].sort((a, b) => a.start - b.start || rank(b) - rank(a));
    const parts: string[] = [];
    const shifts: Shift[] = [];
    let copied = 0;
    let line = 1;
    let lineStart = 0;
    /** How many columns have been added to the line so far. */
    let added = 0;
    const copy = (text: string): void => {
      for (const { 0: lineBreak, index } of text.matchAll(LINE_BREAK)) {
        line++;
        lineStart = copied + index + lineBreak.length;
        added = 0;
      }
      copied += text.length;
    };
    for (const { start, end, text } of edits) {
      if (start < copied) continue;
      const kept = this.#source.slice(copied, start);
      copy(kept);
      const blank = this.#source.slice(start, end).replace(/[^\n\r\u2028\u2029]+/g, (run) => ' '.repeat(run.length));
      const room = blank.search(/[^ ]|$/);
      parts.push(kept, text, blank.slice(Math.min(room, text.length)));
      if (text.length > room) {
        const column = start - lineStart;
        shifts.push([line, column + added, column, true], [line, column + added + text.length, column + room, false]);
        added += text.length - room;
      }
      copy(blank);
    }
    const rest = this.#source.slice(copied);
    copy(rest);
    return { code: parts.join('') + rest, shifts, lines: line };
  }
}

/** The column of the source that a column of the compiled code stands for. Both count from 1. */
export function originalColumn(shifts: readonly Shift[], line: number, column: number): number {
  const shift = lastAtOrBefore(shifts, line, column - 1);
  if (shift?.[0] !== line) return column;
  const [, from, original, isAdded] = shift;
  return isAdded ? original + 1 : original + column - from;
}
