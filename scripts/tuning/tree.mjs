// An engine's functions as trees, in which a branch points at its block, so that code can be moved and copied freely.
// A node is one of `{ op, type, body, otherwise }`, `{ op, targets }`, `{ op, index }` and `{ op, bytes }`.
import loadWabt from 'wabt';
import { Reader, unsigned } from '../../build/src/sandbox/metering/binary.js';
import { Op, skipInstruction } from '../../build/src/sandbox/metering/instructions.js';
import { FUNCTION_TYPE, HEADER_SIZE, Section, Sections } from '../../build/src/sandbox/metering/sections.js';

const wabt = await loadWabt();
const VALUE_TYPES = { i32: 0x7f, i64: 0x7e, f32: 0x7d, f64: 0x7c };
const BLOCKS = [Op.block, Op.loop, Op.if];
const LOCAL_OPS = [Op.localGet, Op.localSet, Op.localTee];

export const isLocal = ({ op }) => LOCAL_OPS.includes(op);
/** The index of a `call_indirect`'s type. */
export const typeOfCall = ({ bytes }) => new Reader(bytes.subarray(1)).number();
export const block = (body = [], type = Op.empty, op = Op.block) => ({ op, type, body });
export const branch = (target, op = Op.br) => ({ op, targets: [target] });
/** Adds a local to a function, and gives its index. */
export const addLocal = (fn, type) => fn.locals.push(VALUE_TYPES[type] ?? type) - 1;

/** Adds locals, given as a text of names for each type, and gives their indices by name. */
export function addLocals(fn, names) {
  const added = Object.entries(names).flatMap(([type, text]) =>
    text.split(' ').map((name) => [name, addLocal(fn, type)]),
  );
  return Object.fromEntries(added);
}

/** Every node in a list, with those inside it. */
export function flatten(nodes, all = []) {
  for (const node of nodes) {
    all.push(node);
    if (node.body) flatten(node.body, all);
    if (node.otherwise) flatten(node.otherwise, all);
  }
  return all;
}

export const loopsIn = (nodes) => flatten(nodes).filter(({ op }) => op === Op.loop);

/** Puts what `change` gives, if anything, in the place of each node inside `parent`, innermost first. */
export function rewrite(parent, change) {
  for (const part of parent.otherwise ? ['body', 'otherwise'] : ['body']) {
    const changed = [];
    for (const node of parent[part]) {
      if (node.body) rewrite(node, change);
      const others = change(node);
      if (others) changed.push(...others);
      else changed.push(node);
    }
    parent[part] = changed;
  }
}

/** A deep copy. `moved` says which blocks outside it its branches go to instead. */
export function copy(nodes, moved = new Map()) {
  return nodes.map((node) => {
    if (node.targets) return { op: node.op, targets: node.targets.map((target) => moved.get(target) ?? target) };
    if (!node.body) return node;
    const twin = { ...node };
    moved.set(node, twin);
    twin.body = copy(node.body, moved);
    twin.otherwise &&= copy(node.otherwise, moved);
    return twin;
  });
}

/** A function is a block. Its `locals` begin with its parameters. */
function decode(bytes, signature) {
  const { inputs, outputs } = signature;
  const reader = new Reader(bytes);
  const locals = inputs.map((type) => VALUE_TYPES[type]);
  for (let groups = reader.number(); groups > 0; groups--) locals.push(...Array(reader.number()).fill(reader.byte()));
  const fn = { ...block([], VALUE_TYPES[outputs[0]]), locals, parameters: inputs.length, signature };
  const open = [fn];
  while (open.length > 0) {
    const start = reader.at;
    const op = reader.byte();
    const parent = open.at(-1);
    const list = parent.otherwise ?? parent.body;
    if (op === Op.end) open.pop();
    else if (op === Op.else) parent.otherwise = [];
    else if (BLOCKS.includes(op)) open.push(list[list.push(block([], reader.byte(), op)) - 1]);
    else if (op === Op.br || op === Op.brIf || op === Op.brTable) {
      const length = op === Op.brTable ? reader.number() + 1 : 1;
      list.push({ op, targets: Array.from({ length }, () => open.at(-1 - reader.number())) });
    } else if (op === Op.call || LOCAL_OPS.includes(op)) list.push({ op, index: reader.number() });
    else {
      reader.at = start;
      skipInstruction(reader);
      list.push({ op, bytes: bytes.subarray(start, reader.at) });
    }
  }
  return fn;
}

/** Leaves out the locals that are not used, each of which would take room on the host's stack. */
export function encode(fn) {
  const used = new Set(flatten(fn.body).flatMap((node) => (isLocal(node) ? node.index : [])));
  const kept = [...fn.locals.keys()].filter((index) => index < fn.parameters || used.has(index));
  const places = new Map(kept.map((index, place) => [index, place]));
  const own = kept.slice(fn.parameters).map((index) => fn.locals[index]);
  const starts = [...own.keys()].filter((at) => own[at] !== own[at - 1]);
  const groups = starts.flatMap((at, group) => [...unsigned((starts[group + 1] ?? own.length) - at), own[at]]);
  const out = [...unsigned(starts.length), ...groups];
  const depths = new Map();
  const writeNode = (node, depth) => {
    if (node.bytes) return out.push(...node.bytes);
    out.push(node.op);
    if (node.body) {
      out.push(node.type);
      return writeInside(node, depth + 1);
    }
    if (!node.targets) return out.push(...unsigned(isLocal(node) ? places.get(node.index) : node.index));
    if (node.op === Op.brTable) out.push(...unsigned(node.targets.length - 1));
    for (const target of node.targets) out.push(...unsigned(depth - depths.get(target)));
  };
  const writeInside = (parent, depth) => {
    depths.set(parent, depth);
    for (const node of parent.body) writeNode(node, depth);
    if (parent.otherwise) out.push(Op.else);
    for (const node of parent.otherwise ?? []) writeNode(node, depth);
    out.push(Op.end);
  };
  writeInside(fn, 0);
  return Uint8Array.from(out);
}

/**
 * Gives the nodes for WebAssembly text, in which `%name` is short for `(local.get $name)` and `#1` for
 * `(i32.const 1)`. `locals` are indices by name, and `labels` are the blocks around it that it may branch to.
 */
export function assemble(text, locals = {}, labels = {}) {
  const indices = Object.values(locals);
  const blocks = Object.values(labels);
  const source = `(memory 1) (func ${Object.keys(locals)
    .map((name) => `(param $${name} i32)`)
    .join(' ')}
    ${Object.keys(labels)
      .map((name) => `(block $${name}`)
      .join(' ')}
    ${text.replace(/%(\w+)/g, '(local.get $$$1)').replace(/#(-?\w+)/g, '(i32.const $1)')} ${')'.repeat(blocks.length)})`;
  const { reader } = new Sections(wabt.parseWat('added code', source).toBinary({}).buffer).open(Section.code);
  let inner = decode(reader.sized(), { inputs: [], outputs: [] });
  rewrite(inner, (node) => isLocal(node) && [{ op: node.op, index: indices[node.index] }]);
  const moved = new Map();
  for (const target of blocks) {
    [inner] = inner.body;
    moved.set(inner, target);
  }
  return copy(inner.body, moved);
}

export class Module {
  /** By index, with holes for the imports. */
  functions = [];
  /** The functions that a `call_indirect` can reach. */
  inTable;
  #header;
  #sections;

  /** `bodies` take the place of the binary's own, by function index. */
  constructor(binary, bodies = new Map()) {
    this.#header = binary.subarray(0, HEADER_SIZE);
    const sections = new Sections(binary);
    this.#sections = sections;
    this.types = sections.types();
    this.functions.length = sections.imports(this.types).filter(({ type }) => type).length;
    const { reader } = sections.open(Section.code);
    for (const type of sections.items(Section.function, (each) => this.types[each.number()])) {
      const own = reader.sized();
      const other = bodies.get(this.functions.length);
      this.functions.push(decode(Uint8Array.from(other ?? own), type));
    }
    const readSegment = (segment) => {
      if (segment.byte() !== 0) throw new Error('The engine fills its table in a new way. Teach tree.mjs to read it.');
      while (segment.bytes[segment.at] !== Op.end) skipInstruction(segment);
      segment.at++;
      return Array.from({ length: segment.number() }, () => segment.number());
    };
    this.inTable = sections.items(Section.element, readSegment).flat();
  }

  /** Adds an empty function, and gives its index. `inputs` is a list of types, or a count of `i32`s. */
  addFunction(inputs, result) {
    const locals = (Array.isArray(inputs) ? inputs : Array(inputs).fill('i32')).map((type) => VALUE_TYPES[type]);
    const parameters = locals.length;
    const outputs = result ? [1, VALUE_TYPES[result]] : [0];
    const type = this.#sections.append(Section.type, [FUNCTION_TYPE, parameters, ...locals, ...outputs]);
    this.#sections.append(Section.function, unsigned(type));
    return this.functions.push({ ...block([], VALUE_TYPES[result]), locals, parameters }) - 1;
  }

  /** The global that metering will add for the fuel. */
  get fuel() {
    return this.#sections.open(Section.global).count;
  }

  /** The binary, with every function declared, but with the bodies that it came with. */
  outline() {
    return this.#sections.toBinary(this.#header);
  }
}
