// Reads source maps, as ECMA-426 describes them. It knows no language, so the caller finds the comment that names a map.
import type { TraceMap } from '@jridgewell/trace-mapping';
import { printable } from '../../src/contract/text.js';
import { posix } from '../../src/platform/files/paths.js';
import { loadPackage } from '../../src/platform/package.js';
import { joinPath, percentDecoded } from './join-path.js';
import { lastAtOrBefore } from './places.js';

/** Maps are decoded on the host, outside the plugin's memory, so they have limits of their own. */
const MAX_MAP_LENGTH = 16 * 1024 * 1024;
export const MAX_MAP_SIZE = 4 * 1024 * 1024;
const MAX_URL_LENGTH = 4096;
const MAX_SOURCE_NAME_LENGTH = 500;
/** What one entry of `sources` costs beside its text, and what a section costs, in characters of `mappings`. */
const SOURCE_COST = 16;
const SECTION_COST = 256;

type Tracer = typeof import('@jridgewell/trace-mapping');

/** Lines and columns count from 1, and columns count UTF-16 units. */
export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** A map of the code from a line and a column on. Both count from 0. */
type Section = [line: number, column: number, map: TraceMap];

export interface MapReader {
  /** Throws if the bundle has no such file. */
  readText(path: string): string;
  /** Runs work whose time is in step with `length`, and throws if that is too long. */
  run<T>(work: () => T, length: number): T;
}

export class SourceMap {
  /** About how much memory it keeps, in characters of `mappings`. */
  readonly size: number;
  readonly #sections: readonly Section[];
  /** What its sources are relative to. */
  readonly #folder: string;

  /** Reads the map at `url`, which is relative to the generated file at `path`. Throws if it is missing, broken or too large. */
  static read(path: string, url: string, { readText, run }: MapReader): SourceMap {
    const isInline = /^data:/i.test(url);
    if (url.length > (isInline ? MAX_MAP_LENGTH : MAX_URL_LENGTH)) throw new Error('its address is too long');
    const folder = url.startsWith('/') ? '.' : posix.dirname(path);
    const mapPath = isInline ? path : joinPath(folder, percentDecoded(url.replace(/[?#].*/s, '')));
    const stored = isInline ? undefined : readText(mapPath);
    // Loaded first, since a package that is stopped while it loads stays broken.
    tracer();
    return run(() => new SourceMap(stored ?? fromDataUrl(url), posix.dirname(mapPath)), (stored ?? url).length);
  }

  private constructor(text: string, folder: string) {
    if (text.length > MAX_MAP_LENGTH) throw new Error('it is too large');
    // A server may put a line in front, to keep the map from running as a script.
    const whole = JSON.parse(text.replace(/^\ufeff?(\)\]\}'.*)?/, ''));
    const sections: Section[] = [];
    let size = 0;
    for (const { offset, map } of whole.sections ?? [{ offset: { line: 0, column: 0 }, map: whole }]) {
      const { sources, sourceRoot, mappings } = map;
      if (typeof mappings !== 'string' || !Array.isArray(sources)) throw new Error('it is not a source map');
      if (![offset.line, offset.column].every(Number.isInteger)) throw new Error('a section has no place');
      // Each source is joined to a copy of the root.
      size += Math.max(mappings.length, sources.length * (String(sourceRoot ?? '').length + SOURCE_COST), SECTION_COST);
      if (size > MAX_MAP_SIZE) throw new Error('it is too large');
      const traced = new (tracer().TraceMap)({ version: 3, sources, sourceRoot, mappings, names: [] });
      tracer().decodedMappings(traced);
      sections.push([offset.line, offset.column, traced]);
    }
    this.size = Math.max(size, text.length / 4);
    this.#sections = sections;
    this.#folder = folder;
  }

  /** Where a place in the generated code comes from, if the map says. */
  originalPlace(line: number, column: number): Place | undefined {
    const section = lastAtOrBefore(this.#sections, line - 1, column - 1);
    if (!section) return undefined;
    const [firstLine, firstColumn, map] = section;
    const inSection = { line: line - firstLine, column: column - 1 - (line - 1 === firstLine ? firstColumn : 0) };
    const [, index, originalLine = -1, originalColumn = -1] =
      tracer().traceSegment(map, inSection.line - 1, inSection.column) ?? [];
    if (index === undefined || !map.sources[index] || originalLine < 0 || originalColumn < 0) return undefined;
    const url = map.resolvedSources[index].slice(0, MAX_SOURCE_NAME_LENGTH);
    const hasScheme = /^\w+:/.test(url);
    const name = printable(hasScheme ? url : percentDecoded(url)).replaceAll('\n', ' ');
    const file = hasScheme || name.startsWith('/') ? name : joinPath(this.#folder, name);
    return { file, line: originalLine + 1, column: originalColumn + 1 };
  }
}

function tracer(): Tracer {
  return loadPackage('@jridgewell/trace-mapping');
}

function fromDataUrl(url: string): string {
  const comma = url.indexOf(',');
  const data = percentDecoded(url.slice(comma + 1));
  if (!/;base64$/i.test(url.slice(0, comma))) return data;
  const binary = atob(data);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return new TextDecoder().decode(bytes);
}
