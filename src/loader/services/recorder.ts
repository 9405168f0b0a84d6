import type { Undo } from '../../api/disposables.js';
import type { Listeners } from '../../api/listeners.js';
import { copyData } from '../../contract/values/copy-data.js';
import type { Classes } from '../../contract/values/kinds.js';
import type { AnyFunction, Signature } from '../../contract/values/types.js';
import { isPromise } from '../../contract/values/values.js';
import { callbackRefOf } from '../../sandbox/references/callback-refs.js';
import { type ActiveCall, runningCall } from '../calls/call.js';
import type { Runtime } from '../calls/runtime.js';

type Run = (object: unknown, args: readonly unknown[]) => unknown;

/** One run of a host function or a method that has `replay` or `async`. */
export interface RecordedCall {
  readonly name: string;
  /** The object of a method. */
  readonly object: unknown;
  /** A copy of the arguments, from before their checks. Nothing unless the function has `replay`. */
  readonly args: readonly unknown[] | undefined;
  /** The undo of each effect that it has made, in order. */
  readonly undos: Undo[];
  /** The objects and functions in its result. */
  parts: readonly object[];
  isWaiting: boolean;
}

/** What made an effect. `position` counts the effects of that call. */
export interface EffectOrigin {
  readonly call: RecordedCall | undefined;
  readonly position: number;
}

export interface RecordedListener {
  readonly event: string;
  readonly callback: AnyFunction;
  readonly filter: unknown;
  readonly remove: Undo;
}

/** Gives the objects and functions in a value, each time in the same order. */
export function partsOf(value: unknown, classes: Classes): object[] {
  const parts: object[] = [];
  copyData(value, {
    isMeant(part) {
      const known = typeof part === 'function' ? undefined : classes.classOf(part);
      return typeof part === 'function' || (known !== undefined && !known.copied);
    },
    swap: (part) => parts.push(part),
  });
  return parts;
}

/**
 * Notes how one plugin has made its registrations, so that a restore can make them again under the same checks. Each
 * note lies with the plugin's disposables or its effects, so a rewind takes it back too.
 */
export class Recorder {
  readonly listeners = new Set<RecordedListener>();
  readonly contributions = new Set<{ readonly point: string; readonly item: unknown }>();
  readonly #runtime: Runtime;
  /** The functions that remove a listener or undo an effect. One whose registration is gone does nothing. */
  readonly #undos = new WeakSet<object>();
  #running: { call: RecordedCall; caller: ActiveCall | undefined } | undefined;
  #last: RecordedCall | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  isUndo(fn: object): boolean {
    return this.#undos.has(fn);
  }

  /** Gives a function that stands for one of those in a continued plugin. */
  spentUndo(): Undo {
    const undo = (): void => {};
    this.#undos.add(undo);
    return undo;
  }

  watchListeners(listeners: Pick<Listeners, 'add'>): Pick<Listeners, 'add'> {
    return {
      add: (event, callback, filter) => {
        const unlisten = listeners.add(event, callback, filter);
        const remove = (): void => {
          forget();
          unlisten();
        };
        const forget = this.#note(this.listeners, { event, callback, filter: copyData(filter), remove });
        this.#undos.add(remove);
        return remove;
      },
    };
  }

  noteContribution(point: string, item: unknown): void {
    this.#note(this.contributions, { point, item: copyData(item) });
  }

  /** `add` makes the effect. */
  noteEffect(add: (origin: EffectOrigin) => Undo): Undo {
    // An `apply` may call a plugin, whose own effects do not belong to the function that is running.
    const call = this.#running?.caller === runningCall() ? this.#running?.call : undefined;
    const undo = add({ call, position: call?.undos.length ?? 0 });
    call?.undos.push(undo);
    this.#undos.add(undo);
    return undo;
  }

  /** Gives what to run in place of a host function or a method. */
  watchCalls(name: string, { replay, async }: Signature, run: Run, isMethod = false): Run {
    if (!replay && !async) return run;
    return (object, args) => {
      const copy = replay ? copyData(args) : undefined;
      const call: RecordedCall = {
        name,
        object: isMethod ? object : undefined,
        args: copy,
        undos: [],
        parts: [],
        isWaiting: false,
      };
      const outer = this.#running;
      this.#running = { call, caller: runningCall() };
      try {
        return this.#noteResult(call, run(object, args));
      } finally {
        this.#running = outer;
      }
    };
  }

  /** Gives the record of the call that `replay` makes. */
  recordOf(replay: () => unknown): RecordedCall {
    replay();
    const call = this.#last as RecordedCall;
    this.#last = undefined;
    return call;
  }

  #noteResult(call: RecordedCall, result: unknown): unknown {
    const { classes } = this.#runtime;
    if (call.args) {
      call.parts = partsOf(result, classes);
      this.#last = call;
      // Such a function keeps a callback only through its effects.
      for (const part of partsOf(call.args, classes)) callbackRefOf(part)?.excuseKeep();
    } else if (call.undos.length > 0 && isPromise(result)) {
      const end = (): void => {
        call.isWaiting = false;
      };
      call.isWaiting = true;
      result.then(end, end);
    }
    return result;
  }

  #note<Note>(notes: Set<Note>, note: Note): Undo {
    return this.#runtime.disposables.add(() => {
      notes.add(note);
      return () => void notes.delete(note);
    });
  }
}
