import type { BundleFiles } from '../../../src/index.js';
import { joinPath } from '../../shared/join-path.js';
import { MAX_MAP_SIZE, type MapReader, SourceMap } from '../../shared/source-map.js';

const COMMENT = '--# sourceMappingURL=';
/** A line has no columns in Lua, so its first and its last mapping are tried. */
const END_OF_LINE = 2 ** 30;
const PLACE = /(^|[\s<])([^\s:<>]{1,200}\.lua):(\d+)/g;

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
  #paths: ReadonlySet<string> | undefined;

  constructor(files: BundleFiles) {
    this.#files = files;
  }

  has(file: string): boolean {
    return this.#mapOf(file) !== null;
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
    if (known !== undefined) return known;
    // A plugin chooses the names in its errors. However it spells them, each file is read once.
    const path = joinPath(file);
    this.#paths ??= new Set(this.#files.list());
    if (!this.#paths.has(path)) return null;
    if (path !== file) return this.#mapOf(path);
    const found = this.#room > 0 ? this.#read(file) : null;
    this.#kept.set(file, found);
    return found;
  }

  /** TypeScriptToLua names a map in a comment only if it is inline. Any other lies beside the file. */
  #read(file: string): FileMap | null {
    const files = this.#files;
    const reader: MapReader = {
      readText: (path) => {
        try {
          return files.readText(path);
        } catch (error) {
          // Any number of files may name one large map that is not text.
          this.#room -= files.read(path).length / 4;
          throw error;
        }
      },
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
      // It is not text, or its map is missing or broken.
      return null;
    }
  }
}
