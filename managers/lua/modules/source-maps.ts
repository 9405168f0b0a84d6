import type { BundleFiles } from '../../../src/index.js';
import { MAX_MAP_SIZE, type MapReader, SourceMap } from '../../shared/source-map.js';

const COMMENT = '--# sourceMappingURL=';
/** A line has no columns in Lua, so its first and its last mapping are tried. */
const END_OF_LINE = 2 ** 30;
const PLACE = /(^|[\s<])([^\s:<>]{1,200}\.lua):(\d+)/g;
const MAX_FILES = 4096;

interface FileMap {
  readonly map: SourceMap;
  /** Where the code on each line begins. */
  readonly columns: readonly number[];
}

/** Turns lines of generated Lua into lines of what the author wrote. A line stays as it is if its map is missing or broken. */
export class LuaSourceMaps {
  readonly #files: BundleFiles;
  /** It follows from the files alone, so a checkpoint needs no copy. */
  readonly #kept = new Map<string, FileMap | null>();
  /** All of a plugin's maps share one limit, which bounds both their memory and the time to read them. */
  #room = MAX_MAP_SIZE;

  constructor(files: BundleFiles) {
    this.#files = files;
  }

  placeOf(file: string, line: number): { file: string; line: number } | undefined {
    const found = this.#mapOf(file);
    if (!found) return undefined;
    const place =
      found.map.originalPlace(line, found.columns[line - 1] ?? 1) ?? found.map.originalPlace(line, END_OF_LINE);
    return place && { file: place.file, line: place.line };
  }

  /** Changes each `file.lua:line` in a message or a stack. */
  inText(text: string): string {
    return text.replace(PLACE, (whole, before: string, file: string, line: string) => {
      const place = this.placeOf(file, Number(line));
      return place ? `${before}${place.file}:${place.line}` : whole;
    });
  }

  #mapOf(file: string): FileMap | null {
    const known = this.#kept.get(file);
    if (known !== undefined || this.#kept.size >= MAX_FILES) return known ?? null;
    const found = this.#room > 0 ? this.#read(file) : null;
    this.#kept.set(file, found);
    return found;
  }

  /** TypeScriptToLua names a map in a comment only if it is inline. Any other lies beside the file. */
  #read(file: string): FileMap | null {
    const files = this.#files;
    const reader: MapReader = {
      readText: (path) => files.readText(path),
      run: (work, length) => {
        this.#room -= length / 4;
        return work();
      },
    };
    try {
      const code = files.readText(file);
      const at = code.lastIndexOf(COMMENT);
      if (at < 0 && !files.has(`${file}.map`)) return null;
      const beside = `${encodeURIComponent(file.slice(file.lastIndexOf('/') + 1))}.map`;
      const map = SourceMap.read(file, at < 0 ? beside : code.slice(at + COMMENT.length).split(/\s/, 1)[0], reader);
      this.#room -= map.size;
      return { map, columns: code.split('\n', MAX_MAP_SIZE).map((line) => line.search(/\S|$/) + 1) };
    } catch {
      // It is no file, or its map is missing or broken.
      return null;
    }
  }
}
