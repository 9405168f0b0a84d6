import { joinBytes, toBytes } from '../../platform/bytes/bytes.js';
import { Reader, unsigned, unsupported, Writer } from './binary.js';
import { readValueType } from './instructions.js';

export const Section = {
  custom: 0,
  type: 1,
  import: 2,
  function: 3,
  table: 4,
  memory: 5,
  global: 6,
  export: 7,
  start: 8,
  element: 9,
  code: 10,
} as const;
/** The order that a module must have them in. Function names, the one custom section that is kept, come last. */
const SECTION_ORDER = [1, 2, 3, 4, 5, 13, 6, 7, 8, 9, 12, 10, 11, 0];
export const Kind = { function: 0, table: 1, memory: 2, global: 3, tag: 4 } as const;
export const Limit = { hasMaximum: 1, shared: 2 } as const;
export const HEADER_SIZE = 8;
export const FUNCTION_TYPE = 0x60;

const TYPE_NAMES: Record<number, string> = { 127: 'i32', 126: 'i64', 125: 'f32', 124: 'f64', 123: 'v128' };

interface Range {
  readonly least: number;
  readonly most: number | undefined;
}

/** Types are `i32`, `i64`, `f32`, `f64`, `v128` or `ref`. */
export interface FunctionType {
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
}

export interface Import {
  readonly module: string;
  readonly name: string;
  /** Nothing for a global. */
  readonly type: FunctionType | undefined;
}

export function readRange(reader: Reader): Range {
  const flags = reader.byte();
  if (flags & Limit.shared) throw unsupported('shared memory');
  if (flags > Limit.hasMaximum) throw unsupported('64-bit memory or tables');
  return { least: reader.number(), most: flags ? reader.number() : undefined };
}

/** A module's sections, to read and to change. */
export class Sections {
  readonly contents = new Map<number, Uint8Array>();
  /** Whether Go's own compiler built it. */
  isGo = false;

  constructor(module: Uint8Array) {
    const reader = new Reader(module.subarray(HEADER_SIZE));
    while (!reader.done) {
      const id = reader.byte();
      if (!SECTION_ORDER.includes(id)) throw unsupported(`section ${id}`);
      const content = reader.sized();
      const name = id === Section.custom ? new Reader(content).name() : undefined;
      if (name === undefined || name === 'name') this.contents.set(id, content);
      else this.isGo ||= name === 'go:buildid';
    }
  }

  toBinary(header: Uint8Array): Uint8Array<ArrayBuffer> {
    const out = new Writer([...this.contents.values()].reduce((sum, { length }) => sum + length + 8, HEADER_SIZE));
    out.write(header);
    for (const id of SECTION_ORDER) {
      const content = this.contents.get(id);
      if (!content) continue;
      out.write([id]);
      out.sized(() => out.write(content));
    }
    return out.finish();
  }

  open(id: number): { count: number; reader: Reader } {
    const reader = new Reader(this.contents.get(id) ?? Uint8Array.of(0));
    return { count: reader.number(), reader };
  }

  items<T>(id: number, read: (reader: Reader, count: number) => T): T[] {
    const { count, reader } = this.open(id);
    const items: T[] = [];
    while (items.length < count) items.push(read(reader, count));
    return items;
  }

  replace(id: number, items: readonly ArrayLike<number>[], count = items.length): void {
    this.contents.set(id, joinBytes([unsigned(count), ...items].map((item) => toBytes(item as number[]))));
  }

  /** Gives the position of the first item that it adds. */
  append(id: number, ...items: number[][]): number {
    const { count, reader } = this.open(id);
    this.replace(id, [reader.rest(), ...items], count + items.length);
    return count;
  }

  types(): FunctionType[] {
    const list = (reader: Reader): string[] => {
      const types: string[] = [];
      for (let count = reader.number(); count > 0; count--) types.push(TYPE_NAMES[readValueType(reader)] ?? 'ref');
      return types;
    };
    return this.items(Section.type, (reader) => {
      if (reader.byte() !== FUNCTION_TYPE) throw unsupported('GC types');
      return { inputs: list(reader), outputs: list(reader) };
    });
  }

  /** Each import with its own bytes. A memory has its `range` too. */
  imports(types: readonly FunctionType[]): (Import & { bytes: Uint8Array; range: Range | undefined })[] {
    return this.items(Section.import, (reader) => {
      const start = reader.at;
      const module = reader.name();
      const name = reader.name();
      const kind = reader.byte();
      if (kind === Kind.table || kind === Kind.tag)
        throw unsupported(`an imported ${kind === Kind.table ? 'table' : 'tag'}, ${module}.${name}`);
      const type = kind === Kind.function ? types[reader.number()] : undefined;
      const range = kind === Kind.memory ? readRange(reader) : undefined;
      if (kind === Kind.global) {
        readValueType(reader);
        reader.at++;
      }
      return { module, name, type, range, bytes: reader.bytes.subarray(start, reader.at) };
    });
  }

  keepExports(names: readonly string[]): void {
    const kept = this.items(Section.export, (reader) => {
      const start = reader.at;
      const name = reader.name();
      // The export's kind and index are skipped.
      reader.byte();
      reader.number();
      return names.includes(name) ? [reader.bytes.subarray(start, reader.at)] : [];
    });
    this.replace(Section.export, kept.flat());
  }

  /** `all` has the type of each function, by its index. */
  exportedFunctions(all: readonly FunctionType[]): Map<string, FunctionType> {
    const exports = this.items(Section.export, (reader) => [reader.name(), reader.byte(), reader.number()] as const);
    return new Map(exports.filter(([, kind]) => kind === Kind.function).map(([name, , index]) => [name, all[index]]));
  }
}
