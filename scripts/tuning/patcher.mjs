// Mends an engine's functions with WebAssembly text. A patch quotes the code that it changes, so the build fails if that
// code is gone. The text is what `assemble` takes, and may also call a function by name: `(call $name)`.
import { addLocal, assemble, block, flatten } from './tree.mjs';

const FIRST_LOAD = 0x28;
const LAST_STORE = 0x3e;
const DECLARATION = /^\((?:(param|local) \$(\w+) (\w+)|result (\w+))\)/;

/** Splits a function's text into its `(param)`, `(result)` and `(local)` declarations, and its body. */
function parseFunction(text) {
  const parsed = { param: [], local: [], result: undefined, body: text.trim() };
  for (;;) {
    const [whole, kind, name, type, result] = DECLARATION.exec(parsed.body) ?? [];
    if (!whole) return parsed;
    if (result) parsed.result = result;
    else parsed[kind].push({ name, type });
    parsed.body = parsed.body.slice(whole.length).trim();
  }
}

/** The alignment of a load or a store is only a hint, so a quote need not give it. */
function immediates({ op, bytes }) {
  return String(bytes?.slice(op >= FIRST_LOAD && op <= LAST_STORE ? 2 : 1));
}

/** `targets` maps each block that the quoted code branches to onto the one that the stock code does, as they are met. */
function matches(quoted, stock, targets) {
  if (quoted.op !== stock?.op || quoted.index !== stock.index || immediates(quoted) !== immediates(stock)) return false;
  if (quoted.body) throw new Error('Quote code that holds no block.');
  return (quoted.targets ?? []).every((target, at) => {
    if (!targets.has(target)) targets.set(target, stock.targets[at]);
    return targets.get(target) === stock.targets[at];
  });
}

/** Changes runs of instructions in one function. */
class FunctionEditor {
  #fn;
  #name;
  #assemble;

  constructor(fn, name, assembleHere) {
    this.#fn = fn;
    this.#name = name;
    this.#assemble = assembleHere;
  }

  /** Fails unless the function holds the quoted code, once. */
  expect(quote) {
    this.#find(quote);
  }

  /** A label that `quote` branches to may have any name, by which `text` can branch to it too. */
  replace(quote, text) {
    const { list, start, length, labels } = this.#find(quote);
    list.splice(start, length, ...this.#assemble(text, labels));
  }

  insertBefore(quote, text) {
    this.replace(quote, `${text} ${quote}`);
  }

  insertAfter(quote, text) {
    this.replace(quote, `${quote} ${text}`);
  }

  #find(quote) {
    const names = new Set([...quote.matchAll(/\bbr(?:_if)? \$(\w+)/g)].map(([, name]) => name));
    const labels = [...names].map((name) => [name, block()]);
    const quoted = this.#assemble(quote, Object.fromEntries(labels));
    const lists = flatten([this.#fn]).flatMap(({ body, otherwise }) => [body, otherwise].filter(Boolean));
    const found = [];
    for (const list of lists) {
      for (let start = 0; start < list.length; start++) {
        const targets = new Map();
        if (!quoted.every((node, at) => matches(node, list[start + at], targets))) continue;
        const bound = labels.map(([name, label]) => [name, targets.get(label)]);
        found.push({ list, start, length: quoted.length, labels: Object.fromEntries(bound) });
      }
    }
    if (found.length !== 1) throw new Error(`${this.#name} holds this code ${found.length} times, not once: ${quote}`);
    return found[0];
  }
}

export class Patcher {
  #module;
  #indices;

  /** `indices` are those of the engine's functions, by name. */
  constructor(module, indices) {
    this.#module = module;
    this.#indices = new Map(Object.entries(indices));
  }

  /** `locals` are indices by name. One local may have several names, since the C compiler reuses them. */
  edit(name, locals = {}) {
    const fn = this.#function(name);
    return new FunctionEditor(fn.stock ?? fn, name, (text, labels) => this.#assemble(text, locals, labels));
  }

  /** Adds functions, given as texts by name. They may call one another. */
  define(texts) {
    for (const [name, text] of Object.entries(texts)) {
      const { param, result } = parseFunction(text);
      const inputs = param.map(({ type }) => type);
      this.#indices.set(name, this.#module.addFunction(inputs, result));
    }
    for (const [name, text] of Object.entries(texts)) this.#fill(this.#function(name), parseFunction(text));
  }

  /** Gives one of the engine's functions a new body, which can call the old one as `$stock`. */
  override(name, text) {
    const fn = this.#function(name);
    const parsed = parseFunction(text);
    const { inputs, outputs } = fn.signature;
    if (String(parsed.param.map(({ type }) => type)) !== String(inputs) || parsed.result !== outputs[0])
      throw new Error(`${name} takes (${inputs}) and gives (${outputs}), which is not what the patch declares.`);
    if (text.includes('$stock')) this.#indices.set('stock', this.#moveBody(fn));
    fn.locals = fn.locals.slice(0, fn.parameters);
    this.#fill(fn, parsed);
  }

  #moveBody(fn) {
    const index = this.#module.addFunction(fn.signature.inputs, fn.signature.outputs[0]);
    const moved = Object.assign(this.#module.functions[index], { locals: fn.locals, body: fn.body });
    for (const node of flatten(moved.body)) node.targets &&= node.targets.map((each) => (each === fn ? moved : each));
    // Other patches still find the stock code under its name.
    fn.stock ??= moved;
    return index;
  }

  #fill(fn, { param, local, body }) {
    const parameters = param.map(({ name }, index) => [name, index]);
    const locals = local.map(({ name, type }) => [name, addLocal(fn, type)]);
    fn.body = this.#assemble(body, Object.fromEntries([...parameters, ...locals]));
  }

  #assemble(text, locals, labels) {
    const numbered = text.replace(/\bcall \$(\w+)/g, (_, name) => `call ${this.#indexOf(name)}`);
    return assemble(numbered, locals, labels);
  }

  #function(name) {
    return this.#module.functions[this.#indexOf(name)];
  }

  #indexOf(name) {
    if (!this.#indices.has(name)) throw new Error(`No function is named ${name}.`);
    return this.#indices.get(name);
  }
}
