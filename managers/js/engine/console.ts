import { ValueWalk } from '../../../src/sandbox/index.js';
import { Tag, VALUE_SIZE } from '../quickjs/binary.js';
import { JsVariables, type Slots } from '../quickjs/variables.js';
import type { Converter } from '../values/converter.js';
import { GuestPointer, type Machine } from './machine.js';

/** How guest/evaluate.js calls the host. */
export const VARIABLES_ID = 0x7ffffffd;
/** What it asks for. It has the same list. */
const Ask = { has: 0, get: 1, set: 2, locals: 3, upvalues: 4, frame: 5 } as const;

/** The variables of the frames of a stopped plugin. */
export interface FrameScopes {
  /** The frame that the debugger's request is about. */
  readonly selected: number;
  scopesOf(frame: number): { locals: Slots; upvalues: Slots; topLevel(): Slots } | undefined;
}

/** Runs guest/evaluate.js, and lets it reach variables that the language keeps private. */
export class JsConsole {
  /** Set while the debugger runs code. At any other time, only the main file's variables can be reached. */
  frames: FrameScopes | undefined;
  readonly #js: Machine;
  readonly #converter: Converter;
  readonly #variables: JsVariables;
  readonly #main: string;
  /** Kept during one request, since finding them takes a walk through the heap. */
  #topLevel: Slots | undefined;
  #depth = 0;

  constructor(js: Machine, converter: Converter, main: string) {
    this.#js = js;
    this.#converter = converter;
    this.#variables = new JsVariables(js);
    this.#main = main;
  }

  /** Gives the result of one of the script's requests, or its exception. */
  request(name: string, args: readonly unknown[]): number {
    const js = this.#js;
    this.#depth++;
    try {
      return js.using(js.newFunction('variables', VARIABLES_ID), (variables) =>
        this.#converter.prelude('evaluate', name, new GuestPointer(variables), ...args),
      );
    } finally {
      this.#depth--;
      this.#topLevel = undefined;
    }
  }

  /** Answers the script. Its arguments are what it asks for, a frame, a name and a value. */
  answer(count: number, args: number): number {
    const js = this.#js;
    const walk = new ValueWalk('a variable', js.checkTime);
    try {
      const [ask, frame, name] = [0, 1, 2]
        .slice(0, count)
        .map((at) => this.#converter.read(args + at * VALUE_SIZE, walk));
      if (ask === Ask.frame) return js.newValue(this.frames?.selected ?? -1, walk);
      const scopes = this.frames?.scopesOf(Number(frame));
      if (ask === Ask.locals || ask === Ask.upvalues) {
        const slots = [...((ask === Ask.locals ? scopes?.locals : scopes?.upvalues) ?? [])];
        const names = slots.flatMap(([each, { address }]) => (js.tagOf(address) === Tag.uninitialized ? [] : each));
        return js.newValue(names, walk);
      }
      const key = String(name);
      const slot = scopes
        ? (scopes.locals.get(key) ?? scopes.upvalues.get(key) ?? scopes.topLevel().get(key))
        : this.#mainVariables().get(key);
      if (ask === Ask.has) return js.newValue(slot !== undefined, walk);
      if (!slot || js.tagOf(slot.address) === Tag.uninitialized) throw new ReferenceError(`${key} is not initialized`);
      if (ask !== Ask.set || count < 4) return js.c.dupValue(js.context, slot.address);
      if (slot.isConstant) throw new TypeError(`'${key}' is read-only`);
      js.replace(slot.address, js.c.dupValue(js.context, args + 3 * VALUE_SIZE));
      return 0;
    } catch (error) {
      if (js.fault) throw js.fault;
      return this.#converter.raise(error);
    }
  }

  #mainVariables(): Slots {
    if (this.#topLevel) return this.#topLevel;
    const { slots, isModule } = this.#variables.topLevel(this.#main);
    this.#js.checkTime();
    // A CommonJS file's variables can be freed at any moment, so their addresses are not kept.
    if (this.#depth > 0 && isModule) this.#topLevel = slots;
    return slots;
  }
}
