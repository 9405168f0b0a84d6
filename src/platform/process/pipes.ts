// What a child process and its host agree on. The child inherits its pipes, so no other program can connect to them.

/** The child's file descriptors. Each goes one way, since on Windows a blocked read holds up a write to the same pipe. */
export const PIPES = {
  /** Read by the child's event loop. */
  normal: 3,
  /** Read while the child blocks. */
  urgent: 4,
  toHost: 5,
  /** Carries nothing, and closes when the host has gone. */
  lifeline: 6,
  /** Gets a byte when the child has passed its limit on memory. */
  outOfMemory: 7,
} as const;

export const IS_WINDOWS = process.platform === 'win32';

/** Ends a child at once, with the programs that it has started. On Windows, the child's job object ends those. */
export function killTree(pid: number): void {
  try {
    process.kill(IS_WINDOWS ? pid : -pid, 'SIGKILL');
  } catch {
    // All of them have ended already.
  }
}

/** Ends this process, which is a child. */
export function killSelf(): never {
  killTree(process.pid);
  // Only a process that has left its group gets here.
  process.kill(process.pid, 'SIGKILL');
  process.exit(1);
}
