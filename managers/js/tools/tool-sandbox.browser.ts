// A browser cannot interrupt its own code, and may forbid `new Function`. So the parsers and the schema validator,
// whose cost a plugin's text decides, run in an instance of QuickJS there. No plugin's code runs in that instance.
import { type Call, PluginError } from '../../../src/index.js';
import { readAsset } from '../../../src/platform/package.js';
import { ValueWalk } from '../../../src/sandbox/index.js';
import { UNLIMITED } from '../../shared/unlimited.js';
import { Machine } from '../engine/machine.js';
import { EVAL_AS_SCRIPT, Tag } from '../quickjs/binary.js';
import { type Heap, HeapReader } from '../values/read.js';
import { type Answer, read, spell } from './tool-messages.browser.js';

const MAX_MEMORY_MB = 512;
/** A memory cannot shrink, so an instance that has grown past this is dropped. */
const MAX_KEPT_BYTES = 64 * 1024 * 1024;

class ToolMachine extends Machine {
  /** A tool that overflows the host's stack loses nothing, so it may try with little. */
  protected override readonly stackNeeded = 64 * 1024;
}

interface Started {
  readonly js: Machine;
  readonly ask: number;
}

export class ToolSandbox {
  readonly #script: string;
  readonly #prepared = new Set<string>();
  #started: Started | undefined;
  /** The memory with the prepared tools in it, so that a plugin that breaks the instance costs the next one little. */
  #saved: { origin: ReturnType<Machine['origin']>; ask: number } | undefined;

  /** `script` is the name of the embedded script that serves the tools. */
  constructor(script: string) {
    this.#script = script;
  }

  /** Has tools load what they need, under no limit. */
  prepare(...names: string[]): void {
    if (names.every((name) => this.#prepared.has(name))) return;
    // What earlier plugins have left in the instance is not to be saved.
    this.#started = undefined;
    for (const name of names) this.run(UNLIMITED, name, null);
    const { js, ask } = this.#start();
    this.#saved = { origin: js.origin(), ask };
    for (const name of names) this.#prepared.add(name);
  }

  /** Throws `TIMEOUT` if the tool takes more than `ms`. */
  runFor(ms: number, name: string, args: readonly unknown[]): unknown {
    const deadline = performance.now() + ms;
    const checkTime = (): void => {
      if (performance.now() > deadline) throw new PluginError('TIMEOUT', `${name} took more than ${ms} ms.`);
    };
    return this.run({ ...UNLIMITED, deadline, checkTime }, name, args);
  }

  /** Throws what the tool throws, or what `call.checkTime` does. */
  run(call: Call, name: string, args: readonly unknown[] | null): unknown {
    try {
      for (;;) {
        const { value, error, needs } = this.#ask(call, spell([name, args]));
        if (error) throw errorFrom(error);
        if (!needs) return value;
        const start = `packages[${JSON.stringify(needs)}] = ((module) => {`;
        const end = 'return module.exports })({ exports: {} })';
        evaluate(this.#start().js, `${start}${scriptOf(needs)}\n${end}`);
      }
    } finally {
      const js = this.#started?.js;
      if (js && (js.fault || js.size > MAX_KEPT_BYTES)) this.#started = undefined;
    }
  }

  #start(): Started {
    if (this.#started) return this.#started;
    const js = new ToolMachine(MAX_MEMORY_MB, this.#saved?.origin);
    this.#started = { js, ask: this.#saved?.ask ?? evaluate(js, `${scriptOf(this.#script)}\n;ask`) };
    return this.#started;
  }

  #ask(call: Call, question: string): Answer {
    const { js, ask } = this.#start();
    const textAt = (pointer: number): unknown =>
      js.tagOf(pointer) === Tag.exception
        ? js.stop(new Error('its answer could not be written'))
        : readText(js, pointer);
    try {
      const text = js.run(call, () => js.using(js.callFunction(ask, [question], 'a parser'), textAt));
      if (js.fault) throw js.fault;
      return read(text as string) as Answer;
    } catch (error) {
      // Only the time is the plugin's own. The rest are faults of this sandbox, which must not stop the plugin.
      if (!(error instanceof PluginError) || error.code === 'TIMEOUT' || !js.fault) throw error;
      throw error.code === 'OUT_OF_MEMORY' ? new Error('it is too large to read in a browser') : tooDeep();
    }
  }
}

/** A string is read from the memory alone, and nothing of it is dropped. */
function readText({ words, bytes, runtime }: Machine, pointer: number): unknown {
  const heap = { memory: { words, bytes }, runtime, drops: { flush() {} } } as Heap;
  return new HeapReader(heap).read(pointer, new ValueWalk('a parser'));
}

function scriptOf(name: string): string {
  return readAsset(`tools/${name}.js`).toString();
}

function evaluate(js: Machine, source: string): number {
  const result = js.run(UNLIMITED, () => js.evaluate(source, 'plugbay', EVAL_AS_SCRIPT));
  if (js.tagOf(result) === Tag.exception) throw js.stop(tooDeep());
  return result;
}

function tooDeep(): RangeError {
  return new RangeError('it is nested too deeply');
}

function errorFrom({ name, message }: NonNullable<Answer['error']>): Error {
  if (message === 'stack overflow') return tooDeep();
  return name === 'SyntaxError' ? new SyntaxError(message) : new Error(message);
}
