/** One function on a plugin's stack. Lines and columns count from 1, and are 0 where they are not known. */
export interface Frame {
  /** Empty if it has none. */
  readonly name: string;
  /** Empty for a host function, and for one of the language's own. */
  readonly file: string;
  /** Where the function begins. */
  readonly firstLine: number;
  readonly firstColumn: number;
  /** Where it is now. */
  readonly line: number;
  readonly column: number;
}

/** Takes a stack, innermost first, and the time that it stands for. */
export type TakeSample = (frames: readonly Frame[], ms: number) => void;

export const SAMPLE_MS = 1;

/** What a `.cpuprofile` file holds as JSON: a `Profile` of Chrome's DevTools protocol. Times are in microseconds. */
export interface CpuProfile {
  /** The tree of calls. The first is its root. */
  nodes: {
    id: number;
    /** Its line and column count from 0, and are -1 where there is none. */
    callFrame: { functionName: string; scriptId: string; url: string; lineNumber: number; columnNumber: number };
    /** The samples in the function itself. */
    hitCount: number;
    children: number[];
    /** Those samples by line, which here counts from 1. */
    positionTicks: { line: number; ticks: number }[];
  }[];
  startTime: number;
  endTime: number;
  /** The id of each sample's node. */
  samples: number[];
  timeDeltas: number[];
}
