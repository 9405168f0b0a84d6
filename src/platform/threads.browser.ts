/** A browser does not say. */
export function heapInUse(): number | undefined {
  return undefined;
}

/** A web worker writes to the console itself. */
export async function flushOutput(): Promise<void> {}
