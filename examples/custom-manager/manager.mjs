import { findMainFile } from 'plugbay';
import { Machine } from './machine.mjs';
import { parse } from './parse.mjs';

function read(source) {
  const file = findMainFile(source, ['stack']);
  return { file, ...parse(source.files.readText(file), file) };
}

export class StackManager {
  format = 'stack';
  enforces = ['sandbox', 'time'];

  /** For `plugbay check --host`. A syntax error is thrown. */
  check(source) {
    read(source);
    return [];
  }

  async loadPlugin(context) {
    const { file, steps, functions } = read(context);
    const machine = new Machine(file, functions, context.api);
    await machine.start(context.call, steps);
    return { functions: Object.fromEntries(Array.from(functions.keys(), (name) => [name, machine.asFunction(name)])) };
  }
}
