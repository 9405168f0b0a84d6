import { PluginError } from '../contract/errors.js';
import { name, Reader, unsigned, unsupported, Writer } from './binary.js';
import { Effect, Op, readValueType, skipInstruction } from './instructions.js';

const Section = {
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
  data: 11,
  dataCount: 12,
  tag: 13,
} as const;
const SECTION_ORDER = [1, 2, 3, 4, 5, 13, 6, 7, 8, 9, 12, 10, 11];
const Kind = { function: 0, table: 1, memory: 2, global: 3, tag: 4 } as const;
const Limit = { hasMaximum: 1, shared: 2 } as const;
const HEADER_SIZE = 8;
const FUNCTION_TYPE = 0x60;
const I32 = 0x7f;
const FUNCREF = 0x70;
const MUTABLE = 1;

/** All of a module's tables together, since they live outside its memory. */
const MAX_TABLE_ENTRIES = 1_000_000;
/** A bulk operation costs one unit of fuel for this many bytes, as a power of two. */
const BULK_SHIFT = 5;
/** 4096, as a signed LEB128. */
const SLOW_COST = [0x80, 0x20];
/** A foreign function is also checked after this many bytes of code without a check. */
const MAX_UNCHECKED_BYTES = 512;

/** What a metered module imports and exports beyond the original. */
export const ADDED = {
  module: 'plugbay',
  memory: 'memory',
  poll: 'plugbay:poll',
  table: 'plugbay:table',
  start: 'plugbay:start',
} as const;

export interface MeterOptions {
  /** An engine's code is known: it is not validated, and only its loops and bulk copies are counted. */
  readonly isEngine?: boolean;
  /** Takes the place of the declared initial memory. */
  readonly initialPages?: number;
  /** New bodies, with their locals, by function index. */
  readonly bodies?: ReadonlyMap<number, readonly number[]>;
}

export interface Metered {
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly initialPages: number;
  readonly maximumPages: number | undefined;
}

interface Range {
  readonly least: number;
  readonly most: number | undefined;
}

/**
 * Rewrites a module so that it counts down fuel and, when that runs out, asks the host for more; given none, it traps.
 * All that this needs is appended, so no index moves. Its memory becomes an import, so that the host sets the maximum.
 */
export function meter(original: Uint8Array, options: MeterOptions = {}): Metered {
  // Valid code cannot name what is appended.
  if (!options.isEngine && !WebAssembly.validate(original as BufferSource)) {
    throw new PluginError(
      'BAD_VALUE',
      'the WebAssembly module is damaged, or uses a feature that this Node.js lacks. Build it again.',
    );
  }
  const sections = readSections(original);
  const section = (id: number): { count: number; reader: Reader } => {
    const reader = new Reader(sections.get(id) ?? Uint8Array.of(0));
    return { count: reader.number(), reader };
  };
  const replace = (id: number, count: number, ...parts: ArrayLike<number>[]): void => {
    sections.set(
      id,
      Buffer.concat(
        [unsigned(count), ...parts].map((part) => (part instanceof Uint8Array ? part : Uint8Array.from(part))),
      ),
    );
  };
  const append = (id: number, ...items: number[][]): number => {
    const { count, reader } = section(id);
    replace(id, count + items.length, reader.rest(), ...items);
    return count;
  };

  checkTypes(section(Section.type));
  const imports = readImports(section(Section.import));
  const memories = section(Section.memory);
  if (imports.memories.length + memories.count > 1) throw unsupported('more than one memory');
  const memory = imports.memories[0] ?? (memories.count ? readRange(memories.reader) : { least: 0, most: 0 });
  const initialPages = options.initialPages ?? memory.least;
  sections.delete(Section.memory);
  replace(Section.import, imports.kept.length + 1, ...imports.kept, [
    ...name(ADDED.module),
    ...name(ADDED.memory),
    Kind.memory,
    0,
    ...unsigned(initialPages),
  ]);

  const refuelType = append(Section.type, [FUNCTION_TYPE, 0, 0], [FUNCTION_TYPE, 0, 1, I32]);
  const refuel = imports.functions + append(Section.function, unsigned(refuelType));
  const tables = capTables(section(Section.table));
  replace(Section.table, tables.length + 1, ...tables, [FUNCREF, Limit.hasMaximum, 1, 1]);
  const counter = [I32, MUTABLE, Op.i32Const, 0, Op.end];
  const fuel = imports.globals + append(Section.global, counter, counter);

  append(Section.export, [...name(ADDED.poll), Kind.table, ...unsigned(tables.length)]);
  if (tables.length > 0) append(Section.export, [...name(ADDED.table), Kind.table, 0]);
  // The start function must not run before the host can be asked for fuel.
  const start = sections.get(Section.start);
  if (start) append(Section.export, [...name(ADDED.start), Kind.function, ...start]);
  sections.delete(Section.start);

  const [getFuel, setFuel] = [
    [Op.globalGet, ...unsigned(fuel)],
    [Op.globalSet, ...unsigned(fuel)],
  ];
  const [getCount, setCount] = [
    [Op.globalGet, ...unsigned(fuel + 1)],
    [Op.globalSet, ...unsigned(fuel + 1)],
  ];
  const spend = (...cost: number[]): number[] => [
    ...getFuel,
    ...cost,
    Op.i32Sub,
    ...setFuel,
    ...getFuel,
    Op.i32Const,
    0,
    Op.i32LtS,
    Op.if,
    Op.empty,
    Op.call,
    ...unsigned(refuel),
    Op.end,
  ];
  const checks: Checks = {
    step: Uint8Array.from(spend(Op.i32Const, 1)),
    stretch: Uint8Array.from(spend(Op.i32Const, 16)),
    slow: Uint8Array.from(spend(Op.i32Const, ...SLOW_COST)),
    bulk: Uint8Array.from([...setCount, ...spend(...getCount, Op.i32Const, BULK_SHIFT, Op.i32ShrU), ...getCount]),
  };
  const refuelBody = [
    0,
    Op.i32Const,
    0,
    Op.callIndirect,
    ...unsigned(refuelType + 1),
    ...unsigned(tables.length),
    ...setFuel,
    ...getFuel,
    Op.i32Eqz,
    Op.if,
    Op.empty,
    Op.unreachable,
    Op.end,
    Op.end,
  ];

  const out = new Writer((original.length * 1.25 + 1024) >>> 0);
  out.write(original.subarray(0, HEADER_SIZE));
  for (const id of SECTION_ORDER) {
    const content = sections.get(id);
    if (!content && id !== Section.code) continue;
    out.write([id]);
    out.sized(() => {
      if (content && id !== Section.code) return out.write(content);
      const { count, reader } = section(Section.code);
      out.write(unsigned(count + 1));
      for (let index = 0; index < count; index++) {
        const body = reader.sized();
        const other = options.bodies?.get(imports.functions + index);
        out.sized(() => meterBody(other ? Uint8Array.from(other) : body, out, checks, !options.isEngine));
      }
      out.sized(() => out.write(refuelBody));
    });
  }
  return { bytes: out.finish(), initialPages, maximumPages: memory.most };
}

interface Checks {
  readonly step: Uint8Array;
  readonly stretch: Uint8Array;
  readonly slow: Uint8Array;
  readonly bulk: Uint8Array;
}

function meterBody(body: Uint8Array, out: Writer, checks: Checks, foreign: boolean): void {
  const reader = new Reader(body);
  for (let groups = reader.number(); groups > 0; groups--) {
    reader.skipNumber();
    readValueType(reader);
  }
  let copied = 0;
  const insert = (at: number, check: Uint8Array): void => {
    out.write(body.subarray(copied, at));
    out.write(check);
    copied = at;
  };
  // Recursion can run for ever without a loop.
  if (foreign) insert(reader.at, checks.step);
  while (!reader.done) {
    const at = reader.at;
    const effect = skipInstruction(reader);
    if (effect === Effect.Loop) insert(reader.at, checks.step);
    else if (effect === Effect.Bulk) insert(at, checks.bulk);
    else if (effect === Effect.Slow) insert(at, checks.slow);
    else if (foreign && at - copied > MAX_UNCHECKED_BYTES) insert(at, checks.stretch);
  }
  out.write(body.subarray(copied));
}

function readSections(module: Uint8Array): Map<number, Uint8Array> {
  const reader = new Reader(module.subarray(HEADER_SIZE));
  const sections = new Map<number, Uint8Array>();
  while (!reader.done) {
    const id = reader.byte();
    if (id !== Section.custom && !SECTION_ORDER.includes(id)) throw unsupported(`section ${id}`);
    sections.set(id, reader.sized());
  }
  return sections;
}

interface Vector {
  readonly count: number;
  readonly reader: Reader;
}

function checkTypes({ count, reader }: Vector): void {
  for (let index = 0; index < count; index++) {
    if (reader.byte() !== FUNCTION_TYPE) throw unsupported('GC types');
    for (let inputs = reader.number(); inputs > 0; inputs--) readValueType(reader);
    for (let outputs = reader.number(); outputs > 0; outputs--) readValueType(reader);
  }
}

function readRange(reader: Reader): Range {
  const flags = reader.byte();
  if (flags & Limit.shared) throw unsupported('shared memory');
  if (flags > Limit.hasMaximum) throw unsupported('64-bit memory or tables');
  return { least: reader.number(), most: flags ? reader.number() : undefined };
}

function readImports({ count, reader }: Vector): {
  kept: Uint8Array[];
  memories: Range[];
  functions: number;
  globals: number;
} {
  const found = { kept: [] as Uint8Array[], memories: [] as Range[], functions: 0, globals: 0 };
  for (let index = 0; index < count; index++) {
    const start = reader.at;
    const label = `${reader.name()}.${reader.name()}`;
    const kind = reader.byte();
    if (kind === Kind.memory) {
      found.memories.push(readRange(reader));
      continue;
    }
    if (kind === Kind.function) {
      reader.skipNumber();
      found.functions++;
    } else if (kind === Kind.global) {
      readValueType(reader);
      reader.at++;
      found.globals++;
    } else throw unsupported(`an imported ${kind === Kind.table ? 'table' : 'tag'}, ${label}`);
    found.kept.push(reader.bytes.subarray(start, reader.at));
  }
  return found;
}

function capTables({ count, reader }: Vector): number[][] {
  const share = Math.floor(MAX_TABLE_ENTRIES / count);
  return Array.from({ length: count }, () => {
    const type = readValueType(reader);
    const { least, most = share } = readRange(reader);
    if (least > share) throw unsupported(`tables of more than ${MAX_TABLE_ENTRIES} entries`);
    return [type, Limit.hasMaximum, ...unsigned(least), ...unsigned(Math.min(most, share))];
  });
}
