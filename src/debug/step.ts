// Decides where a step ends. It knows frames only by their ids, so it serves every language, and calls between plugins.
import type { DebugFrame } from '../contract/debug.js';
import type { Target } from './targets.js';

export type StepKind = 'next' | 'stepIn' | 'stepOut';

const keyOf = ({ threadId }: Target, { id }: DebugFrame): string => `${threadId}:${id}`;

export class Step {
  readonly #kind: StepKind;
  readonly #target: Target;
  readonly #origin: DebugFrame;
  /** The frames that lay beneath the origin when the step began, in any plugin. */
  readonly #callers: Set<string>;

  constructor(kind: StepKind, target: Target, origin: DebugFrame, all: readonly Target[]) {
    this.#kind = kind;
    this.#target = target;
    this.#origin = origin;
    this.#callers = new Set(all.flatMap((each) => (each.debuggee?.frames() ?? []).map((frame) => keyOf(each, frame))));
    this.#callers.delete(keyOf(target, origin));
  }

  /** Whether the function in which it began has left the stack, and will go on later. */
  get isWaiting(): boolean {
    return !this.#target.runtime.closed && this.#target.debuggee?.isWaiting(this.#origin.id) === true;
  }

  /** `target` is about to run a line. */
  endsAt(target: Target, line: number): boolean {
    const [top] = target.debuggee?.frames(1) ?? [];
    if (!top) return false;
    const origin = this.#origin;
    if (target === this.#target && top.id === origin.id) return this.#kind !== 'stepOut' && line !== origin.line;
    if (this.isWaiting) return false;
    if (this.#kind === 'stepIn' || this.#callers.has(keyOf(target, top))) return true;
    // A function that has been resumed has no callers on the stack. What runs after it is the code that awaited it.
    return this.#callers.size === 0 && !this.#target.debuggee?.frames().some(({ id }) => id === origin.id);
  }
}
