import { scriptError } from './parse.mjs';

const MAX_DEPTH = 200;

/** Each takes as many values as it has parameters, and gives a list of those to push. */
const BUILT_IN = new Map(
  Object.entries({
    '+': (a, b) => [a + b],
    '-': (a, b) => [a - b],
    '*': (a, b) => [a * b],
    '/': (a, b) => [a / b],
    '<': (a, b) => [a < b],
    '=': (a, b) => [a === b],
    or: (a, b) => [a ?? b],
    dup: (a) => [a, a],
    drop: (_) => [],
    swap: (a, b) => [b, a],
  }),
);

/** Runs one plugin's code. It yields each promise that it has to wait for. */
export class Machine {
  #variables = new Map();

  constructor(file, functions, api) {
    Object.assign(this, { file, functions, api });
  }

  /** Runs `steps` as part of `call`. Gives a promise only if the code waits. */
  start(call, steps, args = []) {
    const run = { call, stack: [...args] };
    const running = this.#steps(steps, run, 0);
    const proceed = ({ done, value: promise }) => {
      if (done) return run.stack.pop();
      return new Promise((resolve, reject) =>
        // Through `wait`, the loader keeps the deadline, and drops the rest of a call that is cancelled.
        run.call.wait(promise, (outcome, resumed) => {
          run.call = resumed;
          try {
            resolve(proceed(outcome.ok ? running.next(outcome.value) : running.throw(outcome.error)));
          } catch (error) {
            reject(error);
          }
        }),
      );
    };
    return proceed(running.next());
  }

  *#steps(steps, run, depth) {
    // Every loop and every call comes through here, which is what lets the manager promise to enforce time.
    run.call.checkTime();
    const { stack } = run;
    for (const step of steps) {
      const { word, line } = step;
      if (depth > MAX_DEPTH) throw scriptError(this.file, line, 'calls are nested too deeply');
      const take = (count) => {
        if (stack.length < count) throw scriptError(this.file, line, `${word} needs ${count} values`);
        return stack.splice(stack.length - count);
      };
      const [, id, name, count] = /^(?:([^"]+)\.)?(\w+)\/(\d)$/.exec(word) ?? [];
      if (word === 'if') yield* this.#steps(take(1)[0] ? step.body : step.otherwise, run, depth + 1);
      else if (word === 'begin') {
        do yield* this.#steps(step.body, run, depth + 1);
        while (!take(1)[0]);
      } else if (this.functions.has(word)) yield* this.#steps(this.functions.get(word), run, depth + 1);
      else if (name) {
        const owner = id ? this.api.plugin(id) : this.api.host;
        if (!owner?.[name]) throw scriptError(this.file, line, `${id ?? 'the host'} has no function ${name}`);
        const result = owner[name](...take(Number(count)));
        stack.push(result instanceof Promise ? yield result : result);
      } else stack.push(...this.#simple(step, take));
    }
  }

  #simple({ word, line }, take) {
    const { api } = this;
    if (/^["\d]|^-\d/.test(word)) return [JSON.parse(word)];
    if (BUILT_IN.has(word)) return BUILT_IN.get(word)(...take(BUILT_IN.get(word).length));
    if (word.startsWith('@')) return [this.#variables.get(word.slice(1))];
    if (word === 'read-text') return [api.readText(...take(1))];
    if (word.startsWith('!')) this.#variables.set(word.slice(1), ...take(1));
    else if (word === 'print') api.log.info(String(...take(1)));
    else if (word === 'emit') api.emit(...take(2));
    else if (word === 'on') {
      const [event, name] = take(2);
      api.on(event, this.asFunction(name));
    } else throw scriptError(this.file, line, word === 'raise' ? String(...take(1)) : `${word} is not defined`);
    return [];
  }

  /** The loader gives each function, and each listener, its call as `this`. */
  asFunction(name) {
    const machine = this;
    return function (...args) {
      // onLoad gets `api` first, which this language has words for.
      return machine.start(this, [{ word: name, line: 1 }], name === 'onLoad' ? [args[1]] : args);
    };
  }
}
