// What an engine supplies to the debugger. Files and lines are those that the plugin's author wrote.

/** The name under which an instance's `functions` hold the function that serves `plugin.evaluate`. */
export const EVALUATE = 'plugbayEvaluate';

export interface DebugFrame {
  /** Tells this run of a function from the others that are under way. It stays the same across a wait. */
  readonly id: string;
  readonly name: string;
  /** A path from the root of the bundle. */
  readonly file: string;
  readonly line: number;
}

export interface DebugVariable {
  readonly name: string;
  readonly text: string;
  /** What `members` takes to unfold the value, or 0 if it has no members. It lasts until `release`. */
  readonly reference: number;
  /** Whether the language counts the value as true. */
  readonly isTrue: boolean;
}

/** Where an engine is to call `reached`. */
export interface Traps {
  /** The lines with a breakpoint, by file. */
  readonly lines: ReadonlyMap<string, ReadonlySet<number>>;
  /** Set during a step. */
  readonly everyLine: boolean;
  /** Whether the client wants to hear of uncaught errors. */
  readonly errors: boolean;
}

/** The debugger, as an engine sees it. Each method but `poll` may block for as long as the plugin is stopped. */
export interface DebugListener {
  /** A line with a trap is about to run. Set `isRepeat` for a trap further on in the line, which serves only steps. */
  reached(file: string, line: number, isRepeat?: boolean): void;
  /** The code has asked to stop, as `debugger;` does. */
  requested(): void;
  /** An error that nothing catches, or a timeout, has struck. Its frames must still be readable. */
  failed(kind: 'error' | 'timeout', message: string): void;
  /** Call this now and then in a long run, so that the client can pause it. It may lead to `setTraps`. */
  poll(): void;
}

/** One plugin's frames, variables and traps. A `frame` is an index into `frames()`. The last five methods may run guest code. */
export interface Debuggee {
  /** Without `traps`, leave nothing of the debugger behind. */
  setTraps(traps: Traps | undefined): void;
  /** The plugin's own frames, innermost first. With `most`, no more than so many. */
  frames(most?: number): readonly DebugFrame[];
  /** Whether the frame with this id has left the stack to wait, and will come back. */
  isWaiting(id: string): boolean;
  /** Copies the state of the stopped guest, and gives the function that puts it back. */
  capture?(): () => void;
  /** Gives the frame's locals, upvalues and globals, each as a variable with members. */
  scopes(frame: number): readonly DebugVariable[];
  members(reference: number): readonly DebugVariable[];
  /** Throws what the code throws. */
  evaluate(frame: number, code: string): DebugVariable;
  /** Sets a member to the value of `code`. */
  setMember(frame: number, reference: number, name: string, code: string): DebugVariable;
  /** The stop is over, and its references are no longer needed. */
  release(): void;
}
