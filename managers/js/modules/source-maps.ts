import type { TraceMap } from '@jridgewell/trace-mapping';
import { printable } from '../../../src/contract/text.js';
import type { Call } from '../../../src/index.js';
import { posix } from '../../../src/platform/files/paths.js';
import { loadPackage } from '../../../src/platform/package.js';
import type { Frame } from '../../../src/sandbox/index.js';
import { joinPath } from '../../shared/join-path.js';
import { FACADE } from './facades.js';
import { WRAPPER } from './linker.js';
import { type Modules, TYPESCRIPT } from './modules.js';
import { runLinear } from './parse.js';

/** Maps are decoded on the host, outside the plugin's memory, so they have limits of their own. */
const MAX_MAP_LENGTH = 16 * 1024 * 1024;
const MAX_KEPT_MAPPINGS = 4 * 1024 * 1024;
const MAX_KEPT_FILES = 4096;
const MAX_URL_LENGTH = 4096;
/** What one entry of `sources` costs beside its text, in characters of `mappings`. */
const SOURCE_COST = 16;
/** How long reading may take, for one error or for one whole profile. */
const MAX_MS = 1000;
/** A call that has timed out has no time left to pay with. */
const MAX_MS_AFTER_TIMEOUT = 100;
const COMMENT = '//# sourceMappingURL=';
const FRAME = /^at (?:(.*?) \()?(.+):(\d+):(\d+)\)?$/;

type Tracer = typeof import('@jridgewell/trace-mapping');
type TakeSample = (frames: readonly Frame[], ms: number) => void;
type Place = Pick<Frame, 'file' | 'line' | 'column'>;

interface FileMap {
  /** How many columns the engine sees in front of the first line. */
  readonly lead: number;
  map?: TraceMap | undefined;
  /** What its sources are relative to. */
  folder?: string;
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
  #keptMappings = 0;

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
    const mapFrame = (frame: string): string => {
      const [, name, path, line, column] = (frame.length < 1000 && FRAME.exec(frame)) || [];
      if (!path) return frame;
      const place = this.#place({ file: path, line: +line, column: +column }, allowance);
      const at = `${place.file}:${place.line}:${place.column}`;
      return name ? `at ${name} (${at})` : `at ${at}`;
    };
    const frames = stack.split('\n').filter((frame) => !frame.includes(`(${FACADE}`));
    return frames.map(mapFrame).join('\n');
  }

  #place({ file, line, column: seen }: Place, allowance: Allowance): Place {
    const { lead = 0, map, folder = '' } = this.#kept.get(file) ?? this.#find(file, allowance) ?? {};
    const column = line === 1 ? Math.max(seen - lead, 1) : seen;
    try {
      const place = map && tracer().originalPositionFor(map, { line, column: column - 1 });
      if (place?.source && Number.isInteger(place.line)) {
        const source = printable(place.source.slice(0, 500)).replaceAll('\n', ' ');
        const original = /^(\w+:|\/)/.test(source) ? source : joinPath(folder, source);
        return { file: original, line: place.line, column: place.column + 1 };
      }
    } catch {
      // The map is broken.
    }
    return { file, line, column };
  }

  #find(path: string, allowance: Allowance): FileMap | undefined {
    if (allowance.ms <= 0) return undefined;
    const found: FileMap = { lead: this.#modules.isKnownAsCommonJs(path) ? WRAPPER.length : 0 };
    const start = performance.now();
    try {
      // Stripping types moves columns, and the file is the author's own already.
      if (!TYPESCRIPT.test(path)) Object.assign(found, this.#read(path, allowance.ms));
    } catch {
      // It has no map that can be read.
    }
    allowance.ms -= performance.now() - start;
    if (this.#kept.size >= MAX_KEPT_FILES) this.#forget();
    this.#kept.set(path, found);
    return found;
  }

  #read(path: string, ms: number): Omit<FileMap, 'lead'> {
    const code = this.#modules.text(path);
    const start = code.lastIndexOf(COMMENT);
    const url = start < 0 ? `${posix.basename(path)}.map` : code.slice(start + COMMENT.length).split(/\s/, 1)[0];
    const isInline = url.startsWith('data:');
    if (url.length > (isInline ? MAX_MAP_LENGTH : MAX_URL_LENGTH)) return {};
    const mapPath = isInline ? path : joinPath(posix.dirname(path), decodeURIComponent(url));
    const stored = isInline ? undefined : this.#modules.text(mapPath);
    const { TraceMap, decodedMappings } = tracer();
    const decode = (): TraceMap | undefined => {
      const text = stored ?? fromDataUrl(url);
      if (text.length > MAX_MAP_LENGTH) return undefined;
      const { version, sources, sourceRoot, mappings } = JSON.parse(text);
      if (typeof mappings !== 'string' || !Array.isArray(sources)) return undefined;
      // Each source is joined to a copy of the root.
      const size = Math.max(mappings.length, sources.length * (String(sourceRoot ?? '').length + SOURCE_COST));
      if (size > MAX_KEPT_MAPPINGS) return undefined;
      if (this.#keptMappings + size > MAX_KEPT_MAPPINGS) this.#forget();
      this.#keptMappings += Math.max(size, text.length / 4);
      const map = new TraceMap({ version, sources, sourceRoot, mappings, names: [] });
      decodedMappings(map);
      return map;
    };
    return { map: runLinear(decode, ms, (stored ?? url).length), folder: posix.dirname(mapPath) };
  }

  #forget(): void {
    this.#kept.clear();
    this.#keptMappings = 0;
  }
}

function tracer(): Tracer {
  return loadPackage('@jridgewell/trace-mapping');
}

function fromDataUrl(url: string): string {
  const comma = url.indexOf(',');
  const data = url.slice(comma + 1);
  if (!url.slice(0, comma).endsWith(';base64')) return decodeURIComponent(data);
  const binary = atob(data);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return new TextDecoder().decode(bytes);
}
