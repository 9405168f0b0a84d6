import type { Call } from '../../../src/index.js';
import type { Frame } from '../../../src/sandbox/index.js';
import { MAX_MAP_SIZE, type MapReader, type Place, SourceMap } from '../../shared/source-map.js';
import { originalColumn } from '../../shared/typescript/edits.js';
import { TYPESCRIPT } from '../../shared/typescript/project.js';
import type { Compiled } from '../../shared/typescript/types.js';
import { FACADE } from './facades.js';
import { type Correction, corrected, findCorrections, isMiscounted, mapAddresses } from './generated-code.js';
import { WRAPPER } from './linker.js';
import type { Modules } from './modules.js';
import { runLinear } from './parse.js';

const MAX_KEPT_FILES = 4096;
/** What one correction costs to keep, in the unit of a map's size. */
const CORRECTION_SIZE = 4;
/** How long reading may take, for one error or for one whole profile. */
const MAX_MS = 1000;
/** A call that has timed out has no time left to pay with. */
const MAX_MS_AFTER_TIMEOUT = 100;
const FRAME = /^at (?:(.*?) \()?(.+):(\d+):(\d+)\)?$/;

type TakeSample = (frames: readonly Frame[], ms: number) => void;

interface FileMap {
  /** How many columns the engine sees in front of the first line. */
  readonly lead: number;
  corrections?: readonly Correction[];
  compiled?: Compiled | undefined;
  map?: SourceMap | undefined;
}

/** How many more milliseconds may be spent on reading maps. */
interface Allowance {
  ms: number;
}

const halfOfTheTimeLeft = (call: Call): number => Math.min((call.deadline - performance.now()) / 2, MAX_MS);

/**
 * Turns places in generated code into places in what the author wrote. It reads nothing until it has a stack.
 * A place stays as it is if its map is missing or broken, or would take too long to read.
 */
export class SourceMaps {
  readonly #modules: Modules;
  /** It follows from the files alone, so a checkpoint needs no copy. */
  readonly #kept = new Map<string, FileMap>();
  #keptSize = 0;

  constructor(modules: Modules) {
    this.#modules = modules;
  }

  /** For the stack of an error that the plugin has thrown in `call`. */
  inError(stack: string, call: Call): string {
    return this.#inStack(stack, { ms: halfOfTheTimeLeft(call) });
  }

  inTimeout(stack: string): string {
    return this.#inStack(stack, { ms: MAX_MS_AFTER_TIMEOUT });
  }

  /** Nothing for code that is not the author's. */
  forDebugger(seen: Place): Place | undefined {
    if (seen.file.startsWith(FACADE)) return undefined;
    const place = this.#place(seen, { ms: MAX_MS });
    return place.line > (this.#kept.get(seen.file)?.compiled?.lines ?? Infinity) ? undefined : place;
  }

  /** Maps each sample on its way to `take`. `running` gives the call that the sample is from. */
  inProfile(take: TakeSample, running: () => Call): TakeSample {
    let left = MAX_MS;
    return (frames, ms) => {
      const allowance = { ms: Math.min(left, halfOfTheTimeLeft(running())) };
      left -= allowance.ms;
      const mapped = frames.filter(({ file }) => !file.startsWith(FACADE)).map((each) => this.#frame(each, allowance));
      left += allowance.ms;
      take(mapped, ms);
    };
  }

  #frame(frame: Frame, allowance: Allowance): Frame {
    if (!frame.file) return frame;
    const first = this.#place({ file: frame.file, line: frame.firstLine, column: frame.firstColumn }, allowance);
    const now = this.#place(frame, allowance);
    // A function has one file, also where a bundler has put another's code into it.
    const { line, column } = now.file === first.file ? now : first;
    return { name: frame.name, file: first.file, firstLine: first.line, firstColumn: first.column, line, column };
  }

  #inStack(stack: string, allowance: Allowance): string {
    const mapFrame = (frame: string): string | [] => {
      const [, name, path, line, column] = (frame.length < 1000 && FRAME.exec(frame)) || [];
      if (!path) return frame;
      const place = this.#place({ file: path, line: +line, column: +column }, allowance);
      // The helpers of compiled TypeScript are not the author's code.
      if (place.line > (this.#kept.get(path)?.compiled?.lines ?? Infinity)) return [];
      const at = `${place.file}:${place.line}:${place.column}`;
      return name ? `at ${name} (${at})` : `at ${at}`;
    };
    const frames = stack.split('\n').filter((frame) => !frame.includes(`(${FACADE}`));
    return frames.flatMap(mapFrame).join('\n');
  }

  #place({ file, line: seenLine, column: seenColumn }: Place, allowance: Allowance): Place {
    const { lead = 0, corrections = [], compiled, map } = this.#kept.get(file) ?? this.#find(file, allowance) ?? {};
    const [line, column] = corrected(
      corrections,
      seenLine,
      seenLine === 1 ? Math.max(seenColumn - lead, 1) : seenColumn,
    );
    if (compiled) return { file, line, column: originalColumn(compiled.shifts, line, column) };
    return map?.originalPlace(line, column) ?? { file, line, column };
  }

  #find(name: string, allowance: Allowance): FileMap | undefined {
    if (allowance.ms <= 0) return undefined;
    const found: FileMap = { lead: this.#modules.isKnownAsCommonJs(name) ? WRAPPER.length : 0 };
    const deadline = performance.now() + allowance.ms;
    const reader: MapReader = {
      readText: (each) => this.#modules.text(each),
      run: (work, length) => runLinear(work, deadline - performance.now(), length),
    };
    try {
      const path = this.#modules.pathOf(name);
      const isTypeScript = TYPESCRIPT.test(path);
      found.compiled = this.#modules.compiled(path);
      // TypeScript that has not been compiled has a syntax error, whose place is the source's already.
      const code = isTypeScript ? (found.compiled?.code ?? '') : reader.readText(path);
      if (isMiscounted(code)) found.corrections = reader.run(() => findCorrections(code), code.length);
      if (!isTypeScript) found.map = readMap(path, code, reader);
    } catch {
      // It is no file, or there is no time to read it.
    }
    allowance.ms = deadline - performance.now();
    const size = (found.map?.size ?? 0) + (found.corrections?.length ?? 0) * CORRECTION_SIZE;
    if (this.#kept.size >= MAX_KEPT_FILES || this.#keptSize + size > MAX_MAP_SIZE) {
      this.#kept.clear();
      this.#keptSize = 0;
    }
    this.#keptSize += size;
    this.#kept.set(name, found);
    return found;
  }
}

function readMap(path: string, code: string, reader: MapReader): SourceMap | undefined {
  for (const url of mapAddresses(path, code)) {
    try {
      return SourceMap.read(path, url, reader);
    } catch {
      // The map is missing or broken.
    }
  }
  return undefined;
}
