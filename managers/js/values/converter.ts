import { printable } from '../../../src/contract/text.js';
import { PluginError } from '../../../src/index.js';
import { HostErrors, ValueWalk } from '../../../src/sandbox/index.js';
import type { Prelude } from '../engine/engine.js';
import { GuestPointer, type Machine } from '../engine/machine.js';
import { Tag } from '../quickjs/binary.js';
import { type Heap, HeapReader, NEEDS_GUEST } from './read.js';

/** Frames of the prelude and of the host's own functions. */
const HIDDEN_FRAME = /^at (.* \()?(plugbay|<input>|native)(:\d+)*\)?$/;

function ownFrames(stack: unknown): string {
  const frames = (typeof stack === 'string' ? stack : '').split('\n', 100).map((frame) => frame.trim());
  return frames.filter((frame) => frame && !HIDDEN_FRAME.test(frame)).join('\n');
}

/** Takes values and errors out of one plugin's QuickJS, and puts the host's errors in. */
export class Converter {
  readonly #js: Machine;
  readonly #prelude: Prelude;
  readonly #reader: HeapReader;
  readonly hostErrors = new HostErrors();
  /** Gives a stack with the places that the plugin's author wrote. */
  mapStack = (stack: string): string => stack;
  /** Set once a debugger has been attached. It is told of each error that reaches the host. */
  onError: ((thrown: number, message: string) => void) | undefined;

  constructor(
    js: Machine,
    prelude: Prelude,
    handles: Pick<Heap, 'handleValue' | 'callbackFor' | 'drops' | 'guestNames' | 'guestRecord'>,
  ) {
    this.#js = js;
    this.#prelude = prelude;
    this.#reader = new HeapReader({
      memory: js,
      ...handles,
      runtime: js.runtime,
      context: js.context,
      hostRefClass: js.hostRefClass,
      objectPrototype: js.words[prelude.objectPrototype >> 2],
      readOnlyPrototype: js.words[prelude.readOnlyPrototype >> 2],
      describeObject: (pointer) => String(this.#ask('describeObject', pointer) ?? 'an object'),
    });
  }

  /** Calls a function of the prelude, and gives its result or exception. */
  prelude(name: keyof Prelude, ...args: unknown[]): number {
    return this.#js.callFunction(this.#prelude[name], args, name);
  }

  /** Calls a function of the prelude for its effect. */
  run(name: keyof Prelude, ...args: unknown[]): void {
    this.#js.free(this.orThrow(this.prelude(name, ...args)));
  }

  /** Gives the value back, unless it stands for an exception: then that is thrown. */
  orThrow(pointer: number): number {
    const js = this.#js;
    if (js.tagOf(pointer) !== Tag.exception) return pointer;
    throw js.using(js.takeException(pointer), (exception) => this.error(exception));
  }

  read(pointer: number, walk: ValueWalk): unknown {
    try {
      return this.#reader.read(pointer, walk);
    } catch (error) {
      if (error !== NEEDS_GUEST) throw error;
    }
    walk.restart();
    return this.#js.using(
      this.orThrow(this.prelude('plain', new GuestPointer(pointer), walk.copies !== undefined)),
      (copy) => {
        try {
          return this.#reader.read(copy, walk);
        } catch (error) {
          if (error !== NEEDS_GUEST) throw error;
          return walk.refuse('a proxy for something that is not plain data');
        }
      },
    );
  }

  /** The host's error for what the guest threw. */
  error(thrown: number): PluginError {
    const described = this.#ask('describeError', thrown);
    const [message, stack, id, , cause, firstOfErrors] = Array.isArray(described) ? described : [];
    const text = typeof message === 'string' ? message : 'an error that cannot be read';
    this.onError?.(thrown, text);
    const place = /^SyntaxError: ((?:plugin:)?[^\n:]{1,200}:\d+:\d+):/.exec(text)?.[1];
    return new PluginError('SCRIPT_ERROR', text, {
      cause: id !== undefined || cause || firstOfErrors ? this.#copyOf(described) : undefined,
      guestStack: this.mapStack(place ? `at ${place}` : ownFrames(stack)),
      thrown: stack ? undefined : this.#dataIn(thrown),
    });
  }

  /** A copy of a thrown value that is not an error, if it is plain data. */
  #dataIn(thrown: number): unknown {
    const js = this.#js;
    try {
      return this.#reader.read(thrown, new ValueWalk('an error', js.checkTime, { crossing: 'data' }));
    } catch (error) {
      const cannotBeCopied = error === NEEDS_GUEST || (error instanceof PluginError && error.code !== 'TIMEOUT');
      if (js.fault || !cannotBeCopied) throw error;
      return undefined;
    }
  }

  /** The host's own error, or a copy of the guest's with all that led to it. */
  #copyOf(described: unknown): unknown {
    const [whole, stack, id, kind, cause, ...errors] = Array.isArray(described) ? described : [];
    if (id !== undefined) return this.hostErrors.find((kept) => kept.id === id);
    const name = printable(typeof kind === 'string' ? kind.slice(0, 100) : 'Error');
    const text = printable(String(whole));
    const message = text.startsWith(`${name}: `) ? text.slice(name.length + 2) : text;
    const options = cause ? { cause: this.#copyOf(cause) } : undefined;
    const copy =
      errors.length > 0
        ? new AggregateError(
            errors.map((each) => this.#copyOf(each)),
            message,
            options,
          )
        : new Error(message, options);
    Object.defineProperty(copy, 'name', { value: name, writable: true, configurable: true });
    copy.stack = printable(`${name}: ${message}\n${this.mapStack(ownFrames(stack))}`);
    return copy;
  }

  /** A guest's Error for what the host threw. It is an exception itself if the guest is out of stack. */
  newError(error: unknown): number {
    const { id, text } = this.hostErrors.keep(error);
    const { name, code } =
      error instanceof Error ? (error as Error & { code?: unknown }) : { name: undefined, code: undefined };
    return this.prelude(
      'makeError',
      id,
      typeof name === 'string' ? name : 'Error',
      text,
      typeof code === 'string' ? code : undefined,
    );
  }

  /** Throws a host's error in the guest, and gives the marker for that. */
  raise(error: unknown): number {
    const js = this.#js;
    const made = this.newError(error);
    return js.tagOf(made) === Tag.exception ? made : js.using(made, (value) => js.c.throw(js.context, value));
  }

  /** What a function of the prelude says about a value; nothing if it fails. */
  #ask(name: keyof Prelude, pointer: number): unknown {
    const js = this.#js;
    // GuestPointer, because the object that contains it may be changed by the code that this runs.
    const answer = js.using(js.c.dupValue(js.context, pointer), (value) => this.prelude(name, new GuestPointer(value)));
    if (js.tagOf(answer) === Tag.exception) return void js.free(js.takeException(answer));
    return js.using(answer, (value) => {
      try {
        return this.#reader.read(value, new ValueWalk(name, js.checkTime));
      } catch (error) {
        if (error !== NEEDS_GUEST) throw error;
        return undefined;
      }
    });
  }
}
