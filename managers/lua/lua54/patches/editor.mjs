// Edits the Lua binary as WebAssembly text. Every edit says what it expects to find, and fails if that is not there.
// No function's index moves. In the text that a patch gives, `call $name` calls a function by its name.
import { Stock } from '../../../../build/managers/lua/lua54/binary.js';

const COMMENTS = /\s*;;.*| \(;@\d+;\)/g;

/** The types of the parameters and of the result, from a function's first line. */
export function typeOf(text) {
  const [header] = text.split('\n', 1);
  const types = (kind) =>
    [...header.matchAll(RegExp(`\\(${kind} ([^)]*)`, 'g'))].flatMap(([, list]) => list.match(/\b[if]\d\d\b/g));
  return { inputs: types('param'), output: types('result')[0] };
}

/** Gives the name and the text of each function in `source`. Each must start a line. */
function splitFunctions(source) {
  const texts = source.replace(COMMENTS, '').split(/^\s*(?=\(func )/m);
  return texts
    .filter((text) => text.startsWith('(func'))
    .map((text) => [/\$(\w+)/.exec(text)[1], text.replace(/\$\w+/, '')]);
}

function mismatch(problem) {
  return new Error(`${problem} Check the function's index in binary.ts, or drop the patch if Lua no longer needs it.`);
}

export class LuaEditor {
  /** The text of each function, by its index. The imports are holes. */
  functions = [];
  /** The added functions that may return while an error or a yield is under way. See errors-return.mjs. */
  returning = [];
  /** The text of the rest of the module. */
  #sections;
  #indices = new Map(Object.entries(Stock));
  #wabt;

  constructor(wabt, binary) {
    this.#wabt = wabt;
    this.#read(binary);
    for (const [, name, index] of this.#sections.matchAll(/\(export "(\w+)" \(func (\d+)/g))
      this.#indices.set(name, Number(index));
  }

  has(name) {
    return this.#indices.has(name);
  }

  indexOf(name) {
    if (!this.has(name)) throw new Error(`No function is named ${name}. Add it to Stock in binary.ts.`);
    return this.#indices.get(name);
  }

  /**
   * Puts `replacement` in the place of the instructions `expected`, which the function must hold so many `times`.
   * They are written one after another, as `wasm2wat` does. In `replacement`, `$&` stands for them.
   */
  replace(name, expected, replacement, times = 1) {
    const index = this.indexOf(name);
    const pattern = this.#pattern(expected);
    const found = this.functions[index].match(pattern)?.length ?? 0;
    if (found !== times) throw mismatch(`${name} holds "${expected}" ${found} time(s), and not ${times}.`);
    this.functions[index] = this.functions[index].replace(pattern, replacement.replace(COMMENTS, ''));
  }

  /** Adds the functions in `source`. */
  add(source) {
    for (const [name, text] of splitFunctions(source)) this.#append(name, text);
  }

  /** Adds a copy of a function. */
  copy(name, newName) {
    this.#append(newName, this.functions[this.indexOf(name)]);
  }

  /**
   * Puts the function in `source` in the place of the one with its name, which it can still call as `$stock.<name>`.
   * That one must have the same type, and hold the instructions `expected`.
   */
  override(expected, source) {
    const [[name, text]] = splitFunctions(source);
    const index = this.indexOf(name);
    const stock = this.functions[index];
    if (JSON.stringify(typeOf(stock)) !== JSON.stringify(typeOf(text))) throw mismatch(`${name} has another type.`);
    if (!this.#pattern(expected).test(stock)) throw mismatch(`${name} does not hold "${expected}".`);
    this.copy(name, `stock.${name}`);
    this.functions[index] = text;
  }

  /** Puts a function at the end of the table, so that C code can call it through `pointer`. */
  addToTable(name, pointer) {
    const table = `(table (;0;) ${pointer} `;
    if (!this.#sections.includes(table)) throw new Error(`The table does not end at ${pointer}. Check binary.ts.`);
    this.#sections = this.#sections.replace(table, `(table (;0;) ${pointer + 1} `);
    this.#sections += `\n(elem (i32.const ${pointer}) func ${this.indexOf(name)})`;
  }

  /** Exports other functions under the same names. `replacements` maps the old indices to the new. */
  redirectExports(replacements) {
    this.#sections = this.#sections.replace(
      /(\(export "\w+" \(func )(\d+)/g,
      (_, start, index) => start + (replacements.get(Number(index)) ?? index),
    );
  }

  /** Writes all added code as `wasm2wat` would, so that each call comes after its operands and names an index. */
  unfold() {
    this.#read(this.toBinary());
  }

  toBinary() {
    const text = `${this.#sections}\n${this.#resolveCalls(this.functions.join('\n'))})`;
    return this.#wabt.parseWat('lua.wat', text).toBinary({}).buffer;
  }

  #append(name, text) {
    if (this.has(name)) throw new Error(`There is a function named ${name} already. Choose another name.`);
    this.#indices.set(name, this.functions.push(text) - 1);
  }

  #resolveCalls(text) {
    return text.replace(/\bcall \$([\w.]+)/g, (_, name) => `call ${this.indexOf(name)}`);
  }

  #pattern(instructions) {
    const words = this.#resolveCalls(instructions).trim().replaceAll('.', '\\.').split(/\s+/);
    return RegExp(`(?<=\\s)${words.join('\\s+')}(?=[\\s)])`, 'g');
  }

  #read(binary) {
    const text = this.#wabt.readWasm(binary, {}).toText({});
    const parts = text.slice(0, text.lastIndexOf(')')).split(/\n(?= {2}\()/);
    const sections = [];
    this.functions = [];
    for (const part of parts) {
      const index = /^ {2}\(func \(;(\d+);/.exec(part)?.[1];
      if (index) this.functions[index] = part.replace(/^ +/gm, '').replace(COMMENTS, '');
      else sections.push(part);
    }
    this.#sections = sections.join('\n');
  }
}
