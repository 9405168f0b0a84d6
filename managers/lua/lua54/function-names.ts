import { type Bytes, viewOf } from '../../../src/platform/bytes/bytes.js';
import type { StackWalk } from '../../../src/sandbox/index.js';

/** The source that is kept for one plugin. Functions in further files have no names. */
const MAX_KEPT_BYTES = 4 * 1024 * 1024;
const BYTES_PER_FILE = 1024;
const MAX_LINES = 20_000;
const MAX_LINE_LENGTH = 200;
const STEPS_PER_LINE = 2;
const NEWLINE = 10;
const KEYWORD = /\bfunction\b/;
const NAME_AFTER = /^\s+([\w.:]+)\s*\(/;
const NAME_BEFORE = /(?:^|[^\w.])([\w.]+)\s*=\s*$/;

interface File {
  readonly source: Bytes;
  /** Where each line starts, as far as any has been asked for. */
  readonly starts: number[];
  readonly names: Map<number, string>;
}

/**
 * A Lua function does not know its name, and its caller does not if that is the host or made a tail call. So the
 * name is taken from the line that defines it, in the source that the host has compiled.
 */
export class FunctionNames {
  readonly #files = new Map<string, File>();
  #keptBytes = 0;

  add(path: string, source: Uint8Array): void {
    const size = source.length + BYTES_PER_FILE;
    if (this.#files.has(path) || this.#keptBytes + size > MAX_KEPT_BYTES) return;
    this.#keptBytes += size;
    this.#files.set(path, { source: viewOf(source), starts: [0], names: new Map() });
  }

  /** Empty if the line names no function, or has several. */
  at(path: string, line: number, walk: StackWalk): string {
    const file = this.#files.get(path);
    if (!file || !(line >= 1 && line <= MAX_LINES)) return '';
    const { source, starts, names } = file;
    const known = names.get(line);
    if (known !== undefined) return known;
    while (starts.length <= line) {
      const start = starts[starts.length - 1];
      if (start > source.length || !walk.spend(STEPS_PER_LINE)) return '';
      starts.push(source.indexOf(NEWLINE, start) + 1 || source.length + 1);
    }
    const start = starts[line - 1];
    const name = starts[line] - start > MAX_LINE_LENGTH ? '' : nameIn(source.toString('latin1', start, starts[line]));
    names.set(line, name);
    return name;
  }
}

function nameIn(line: string): string {
  const [before, after, another] = line.split('--', 1)[0].split(KEYWORD);
  if (after === undefined || another !== undefined) return '';
  return (NAME_AFTER.exec(after) ?? NAME_BEFORE.exec(before))?.[1] ?? '';
}
