import { PluginError } from '../../contract/errors.js';
import { name, unsigned, unsupported, Writer } from './binary.js';
import { Op, readValueType } from './instructions.js';
import { MeterCode } from './meter-code.js';
import { ADDED } from './meter-names.js';
import {
  FUNCTION_TYPE,
  type FunctionType,
  HEADER_SIZE,
  type Import,
  Kind,
  Limit,
  readRange,
  Section,
  Sections,
} from './sections.js';
import { findStackPointer } from './stack-pointer.js';

const I32 = 0x7f;
const FUNCREF = 0x70;
const MUTABLE = 1;
/** All of a module's tables together, since they live outside its memory. */
const MAX_TABLE_ENTRIES = 1_000_000;

const MAX_COPIED_GLOBALS = 1000;

/** An engine's code is known: it is not validated, and only its bulk copies are counted here. */
interface Engine {
  /** Takes the place of the declared initial memory. */
  readonly initialPages: number;
  /** The exports to keep. Each one costs time in every instance. */
  readonly exports: readonly string[];
  /**
   * Gives all of its bodies, in which loops and recursion count down the global `fuel` and call `refuel` below zero.
   * Meanwhile the interpreter shows its place in the global `instruction`.
   */
  bodies(indices: { fuel: number; refuel: number; instruction: number }): Uint8Array[];
}

/** What a module asks for and offers. */
export interface Outline {
  readonly initialPages: number;
  readonly maximumPages: number | undefined;
  /** All but its memory. */
  readonly imports: readonly Import[];
  readonly functions: ReadonlyMap<string, FunctionType>;
  /** How many globals it writes, which are exported for checkpoints. Nothing if it has state that cannot be copied. */
  readonly writtenGlobals?: number | undefined;
}

/**
 * Rewrites a module so that it counts down fuel and, when that runs out, asks the host for more; given none, it traps.
 * All that this needs is appended, so no index moves. Its memory becomes an import, which only the host grows.
 */
export function meter(original: Uint8Array, engine?: Engine): Outline & { bytes: Uint8Array<ArrayBuffer> } {
  // Valid code cannot name what is appended.
  if (!engine && !WebAssembly.validate(original as BufferSource)) throw explainInvalid(original);
  const sections = new Sections(original);
  const types = sections.types();
  const allImports = sections.imports(types);
  const imports = allImports.filter(({ range }) => !range);
  const own = sections.items(Section.function, (reader) => types[reader.number()]);
  if (engine) sections.keepExports(engine.exports);
  const functions = sections.exportedFunctions([...imports.flatMap(({ type }) => type ?? []), ...own]);
  const importedFunctions = imports.filter(({ type }) => type).length;
  const stack = engine ? undefined : findStackPointer(sections, imports.length - importedFunctions);

  const [memory = { least: 0, most: 0 }, second] = [
    ...allImports.flatMap(({ range }) => range ?? []),
    ...sections.items(Section.memory, readRange),
  ];
  if (second) throw unsupported('more than one memory');
  const initialPages = engine?.initialPages ?? memory.least;
  const memoryImport = [...name(ADDED.module), ...name(ADDED.memory), Kind.memory, 0, ...unsigned(initialPages)];
  sections.contents.delete(Section.memory);
  sections.replace(Section.import, [...imports.map(({ bytes }) => bytes), memoryImport]);

  const typeOf = (inputs: number, outputs: number): number =>
    sections.append(Section.type, [
      FUNCTION_TYPE,
      inputs,
      ...Array(inputs).fill(I32),
      outputs,
      ...Array(outputs).fill(I32),
    ]);
  const tables = capTables(sections);
  sections.replace(Section.table, [...tables, [FUNCREF, Limit.hasMaximum, 2, 2]]);
  const counter = [I32, MUTABLE, Op.i32Const, 0, Op.end];
  const addedTypes = [typeOf(0, 0), typeOf(3, 0), typeOf(3, 0), typeOf(1, 1)];
  const refuel = importedFunctions + sections.append(Section.function, ...addedTypes.map((type) => unsigned(type)));
  const fuel = imports.length - importedFunctions + sections.append(Section.global, counter, counter);
  const code = new MeterCode({
    fuel,
    refuel,
    table: tables.length,
    giveFuelType: typeOf(0, 1),
    growMemoryType: typeOf(1, 1),
    twoInputsType: typeOf(2, 0),
  });

  const instruction = engine ? imports.length - importedFunctions + sections.append(Section.global, counter) : 0;
  const originals =
    engine?.bodies({ fuel, refuel, instruction }) ?? sections.items(Section.code, (each) => each.sized());
  const bodies = new Writer(original.length * 1.25 + 1024);
  bodies.write(unsigned(originals.length + code.functions.length));
  for (const body of originals)
    bodies.sized(() => (engine ? code.writeEngineBody(body, bodies) : code.writeForeignBody(body, bodies)));
  for (const body of code.functions) bodies.sized(() => bodies.write(body));
  sections.contents.set(Section.code, bodies.finish());

  const exportAs = (label: string, kind: number, index: ArrayLike<number>): number =>
    sections.append(Section.export, [...name(label), kind, ...Array.from(index)]);
  exportAs(ADDED.host, Kind.table, unsigned(tables.length));
  exportAs(ADDED.swapFuel, Kind.function, unsigned(refuel + addedTypes.length - 1));
  if (tables.length > 0) exportAs(ADDED.table, Kind.table, [0]);
  if (stack !== undefined) exportAs(ADDED.stack, Kind.global, unsigned(stack));
  const { globals, tables: writesTables } = code.writes;
  const written = writesTables || globals.size > MAX_COPIED_GLOBALS ? undefined : [...globals];
  sections.append(
    Section.export,
    ...(written ?? []).map((index, at) => [...name(ADDED.global + at), Kind.global, ...unsigned(index)]),
  );
  if (engine) exportAs(ADDED.instruction, Kind.global, unsigned(instruction));
  // The start function must not run before the host can be asked for fuel.
  const start = sections.contents.get(Section.start);
  if (start) exportAs(ADDED.start, Kind.function, start);
  sections.contents.delete(Section.start);

  return {
    bytes: sections.toBinary(original.subarray(0, HEADER_SIZE)),
    initialPages,
    maximumPages: memory.most,
    imports: imports.map(({ module, name, type }) => ({ module, name, type })),
    functions,
    writtenGlobals: written?.length,
  };
}

/** An older Node.js finds a module with GC types invalid, but those should be refused by name there too. */
function explainInvalid(module: Uint8Array): PluginError {
  try {
    const [form] = new Sections(module).open(Section.type).reader.rest();
    // rec, sub final, sub, array and struct
    if ([0x4e, 0x4f, 0x50, 0x5e, 0x5f].includes(form)) return unsupported('GC types');
  } catch {
    // It is damaged.
  }
  return new PluginError(
    'BAD_ARCHIVE',
    'the WebAssembly module is damaged, or uses a feature that this Node.js lacks. Build it again, as a core module.',
  );
}

function capTables(sections: Sections): number[][] {
  return sections.items(Section.table, (reader, count) => {
    const share = Math.floor(MAX_TABLE_ENTRIES / count);
    const type = readValueType(reader);
    const { least, most = share } = readRange(reader);
    if (least > share) throw unsupported(`tables of more than ${MAX_TABLE_ENTRIES} entries`);
    return [type, Limit.hasMaximum, ...unsigned(least), ...unsigned(Math.min(most, share))];
  });
}
