import type { Frame } from '../../contract/profile.js';
import { printable } from '../../contract/text.js';

const MAX_FRAMES = 64;
/** An error's stack has this many, which fit in its text. */
const MAX_ERROR_FRAMES = 16;
/** How many frames one walk looks at, hidden ones included. */
const MAX_LOOKS = 256;
/** What one walk may spend on names and lines. A step is about as much work as reading a few words. */
const MAX_STEPS = 8000;
/** Stands for the outer part of a stack that was not read to its end. */
const MORE = '(more frames)';

/**
 * Reads a guest's stack from its memory. It runs no guest code and writes nothing, so it may be used wherever the
 * guest is. The memory may be forged or half changed: each loop must be bounded, or be paid for with `walk.spend`.
 */
export interface StackReader {
  /** Adds the frames to `walk`, innermost first. */
  read(walk: StackWalk): void;
  /** A line of a `guestStack`, in the language's own style. */
  describe(frame: Frame): string;
  /** Changes a whole `guestStack`, to give the places that the plugin's author wrote. */
  mapStack?(stack: string): string;
}

/** Collects the frames of one reading of a stack, and limits the work that the reading may do. */
export class StackWalk {
  /** The most characters to read of a name or a path. */
  readonly textLength = 256;
  readonly frames: Frame[] = [];
  readonly #most: number;
  #looks = 0;
  #steps = MAX_STEPS;
  /** Library functions count only if the plugin's own code turns out to have called them. */
  #builtIns = 0;

  constructor(most: number) {
    this.#most = most;
  }

  /** Uses up `steps` of the reading's work. If this gives `false`, add the frame without its name or its line. */
  spend(steps: number): boolean {
    this.#steps -= steps;
    return this.#steps >= 0;
  }

  /** Asked before each frame is looked at. */
  goesOn(): boolean {
    if (this.frames.length < this.#most && this.#looks++ < MAX_LOOKS) return true;
    this.addHostFunction(MORE);
    return false;
  }

  add(frame: Frame): void {
    this.#builtIns = 0;
    this.frames.push(frame);
  }

  addHostFunction(name: string): void {
    this.add({ name, file: '', firstLine: 0, firstColumn: 0, line: 0, column: 0 });
  }

  addBuiltIn(name: string): void {
    const builtIns = this.#builtIns;
    this.addHostFunction(name);
    this.#builtIns = builtIns + 1;
  }

  /** For a frame of plugbay's own code in the guest, which is left out with the library functions that it called. */
  hide(): void {
    for (; this.#builtIns > 0; this.#builtIns--) this.frames.pop();
  }
}

export function readStack(reader: StackReader, most = MAX_FRAMES): Frame[] {
  const walk = new StackWalk(most);
  reader.read(walk);
  walk.hide();
  return walk.frames;
}

/** Nothing if none of the plugin's code is on the stack. */
export function describeStack(reader: StackReader): string | undefined {
  try {
    const lines = readStack(reader, MAX_ERROR_FRAMES).map((frame) =>
      frame.name === MORE ? MORE : reader.describe(frame),
    );
    const stack = lines.map((line) => printable(line).replaceAll('\n', ' ')).join('\n');
    return (reader.mapStack?.(stack) ?? stack) || undefined;
  } catch {
    // The host's own stack is full. The fault matters more than its place.
    return undefined;
  }
}
