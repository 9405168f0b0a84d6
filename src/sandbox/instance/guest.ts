import type { DebugListener } from '../../contract/debug.js';
import { isFault, messageOf, PluginError } from '../../contract/errors.js';
import { maybe, plain } from '../../contract/images/codecs.js';
import { type Fields, field } from '../../contract/images/fields.js';
import type { Call, LoadContext } from '../../contract/manager.js';
import type { TakeSample } from '../../contract/profile.js';
import { factsOf } from '../../contract/waits.js';
import type { FuelTank } from './fuel-tank.js';
import { Sampler } from './sampler.js';
import { SeededRandom } from './seeded-random.js';
import { describeStack, type StackReader } from './stack.js';

/** Below this much of the engines' own stacks in use, the host's stack is sure to have room for one more guest. */
const SHALLOW_BYTES = 12 * 1024;
const BYTES_PER_CROSSING = 1024;
const WORD = 8;

const RANDOM_STATE = maybe(
  plain<Int32Array>('a random state', (data) => data instanceof Int32Array && data.length === 4),
);

const probes = new Map<number, undefined[]>();

/** Whether the host's stack has `bytes` left. Arguments are pushed on it, so a call with that many tells. */
function stackHasRoom(bytes: number): boolean {
  const words = probes.get(bytes) ?? new Array<undefined>(bytes / WORD).fill(undefined);
  probes.set(bytes, words);
  try {
    Reflect.apply(Function.prototype, undefined, words);
    return true;
  } catch {
    return false;
  }
}

/** Where a guest was entered from, to be handed back to `leave`. */
interface Entrance {
  readonly guest: Guest;
  readonly call: Call | undefined;
  readonly stackBelow: number;
}

/**
 * The base class for an engine that runs one plugin's code. It tracks the running call, and refuses to run after a
 * fault.
 */
export abstract class Guest {
  /** The guest whose code is innermost on the stack. Imports are shared between instances, and find theirs here. */
  static current: Guest | undefined;
  static #stackBelow = 0;
  static #call: Call | undefined;

  /** The error that has broken this guest, if one has. While this is set, `enter` throws it. */
  fault: PluginError | undefined;
  /** How many calls into this guest are under way, one inside another. */
  depth = 0;

  /** Set this if the engine's stack can be read at any moment. Profiles, and the stack of a `TIMEOUT`, need it. */
  stackReader: StackReader | undefined;
  /** Set while the guest is being profiled. */
  sampler: Sampler | undefined;
  /** Set while a debugger is attached. */
  debugListener: DebugListener | undefined;

  /** Gives the time that the plugin sees, in milliseconds since 1970. */
  now: () => number = () => Date.now();
  /**
   * Set in a deterministic loader. The guest must then take its random numbers from here, and use UTC as local time.
   */
  seeded: SeededRandom | undefined;
  /** Set if the plugin has a `limits.fuel`. */
  fuelTank: FuelTank | undefined;

  /** The call that the current guest is running. */
  get call(): Call {
    return Guest.#call as Call;
  }

  /** @internal */
  get fields(): Fields {
    return {
      random: field(
        RANDOM_STATE,
        () => this.seeded?.state.slice(),
        (state) => state && this.seeded?.state.set(state),
      ),
    };
  }

  /** The most of the host's stack that the engine uses before it raises an ordinary error. */
  protected abstract readonly stackNeeded: number;
  /** How much of the engine's own stack is in use. */
  protected abstract stackInUse(): number;

  /** Takes the host's clock, seed and limit of fuel. Call it once, before any of the plugin's code runs. */
  keepTo({ now, seed }: Pick<LoadContext, 'now' | 'seed' | 'limits' | 'countFuel'>): void {
    this.now = now ?? this.now;
    if (seed !== undefined) this.seeded = new SeededRandom(seed);
  }

  /** Call this when `promise` has settled, before the guest resumes `call`. An untimed wait refills the call's fuel. */
  renewFuel(call: Call, promise: PromiseLike<unknown>): void {
    if (this.fuelTank && factsOf(promise).isUntimed) call.fuelUsed = 0;
  }

  /**
   * Call this before running guest code, and pass the result to `leave` afterwards. Pass any exception in between
   * through `explain`. `run` does all three for you.
   */
  enter(call: Call): Entrance | undefined {
    if (this.fault) throw this.fault;
    const outer = Guest.current;
    const entrance = outer && this.#enterFrom(outer);
    Guest.current = this;
    Guest.#call = call;
    this.sampler?.enteredGuest(this.depth > 0);
    this.depth++;
    this.fuelTank?.open(call);
    return entrance;
  }

  leave(entrance: Entrance | undefined): void {
    this.fuelTank?.close();
    this.sampler?.leftGuest();
    this.depth--;
    Guest.current = entrance?.guest;
    Guest.#call = entrance?.call;
    Guest.#stackBelow = entrance?.stackBelow ?? 0;
  }

  /** Runs `work` between `enter` and `leave`. */
  run<T>(call: Call, work: () => T): T {
    const entrance = this.enter(call);
    try {
      return work();
    } catch (error) {
      throw this.explain(error);
    } finally {
      this.leave(entrance);
    }
  }

  /** @internal Runs `work` as `call`, in the middle of the running call. Without `hasOwnFuel`, the running call pays. */
  switchTo(call: Call, hasOwnFuel: boolean, work: () => void): void {
    const outer = this.call;
    const tank = hasOwnFuel ? this.fuelTank : undefined;
    tank?.close();
    tank?.open(call);
    Guest.#call = call;
    try {
      work();
    } catch (error) {
      throw this.explain(error);
    } finally {
      Guest.#call = outer;
      tank?.close();
      tank?.open(outer);
    }
  }

  /** @internal Lets the debugger run code on fuel of its own. Gives the function that ends that. */
  setFuelAside(): () => void {
    return () => {};
  }

  /** Marks the guest as broken by `error`, and gives the fault to throw. */
  stop(error: unknown): PluginError {
    if (this.fault) return this.fault;
    if (this.debugListener && error instanceof PluginError && error.code === 'TIMEOUT')
      this.debugListener.failed('timeout', error.message);
    this.fault = error instanceof PluginError && isFault(error.code) ? error : crashed(error);
    // The error was made by the call, which cannot see the stack.
    if (this.fault.code === 'TIMEOUT' && this.stackReader && !this.fault.guestStack)
      Object.assign(this.fault, { guestStack: describeStack(this.stackReader) });
    return this.fault;
  }

  /** The function to use as `PluginInstance.sample`. It is `undefined` if the guest has no `stackReader`. */
  get sample(): ((take: TakeSample | undefined) => void) | undefined {
    const reader = this.stackReader;
    if (!reader) return undefined;
    return (take) => {
      this.sampler = take && new Sampler(reader, take);
    };
  }

  /**
   * Gives the error to throw for an exception between `enter` and `leave`. A trap, a stack overflow or a fault stops
   * the guest. An exception from reading a host's value becomes `BAD_VALUE`, and the guest goes on.
   */
  explain(error: unknown): PluginError {
    if (this.fault) return this.fault;
    if (error instanceof PluginError) return isFault(error.code) ? this.stop(error) : error;
    const cameThroughGuest =
      typeof error === 'symbol' || isStackOverflow(error) || (error as Error)?.name === 'RuntimeError';
    if (cameThroughGuest) return this.stop(error);
    return new PluginError('BAD_VALUE', `a value could not be read: ${messageOf(error)}. Pass plain data.`, {
      cause: error,
    });
  }

  /** Stops the guest and throws `TIMEOUT`, if the running call is past its deadline. Call it often while work goes on. */
  readonly checkTime = (): void => {
    try {
      this.call.checkTime();
    } catch (late) {
      throw this.stop(late);
    }
  };

  /** A caller that is out of stack gets an error, and does not crash the guest that it calls. */
  #enterFrom(outer: Guest): Entrance {
    const stackBelow = Guest.#stackBelow;
    const inUse = stackBelow + outer.stackInUse() + BYTES_PER_CROSSING;
    if (inUse > SHALLOW_BYTES && !stackHasRoom(this.stackNeeded)) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        'its caller has used too much of the stack to call it. Look for recursion without an end, or call it from less deep.',
      );
    }
    Guest.#stackBelow = inUse;
    return { guest: outer, call: Guest.#call, stackBelow };
  }
}

/** It uses no regular expression, since compiling one can itself overflow a stack that is nearly full. */
function isStackOverflow(error: unknown): boolean {
  if (!(error instanceof Error) || typeof error.message !== 'string') return false;
  // Firefox has an error of its own for it.
  if (error.name === 'InternalError') return error.message.startsWith('too much recursion');
  return error.name === 'RangeError' && error.message.includes('call stack');
}

function crashed(cause: unknown): PluginError {
  const message = isStackOverflow(cause)
    ? "its engine overflowed the host's stack. Nest data and source code less deeply, then reload the plugin."
    : `its engine crashed (${messageOf(cause)}). Reload the plugin, and report this to its author.`;
  return new PluginError('CRASHED', message, { cause });
}
