/** A browser cannot follow code across its `await`s, so a value lasts only until `run` returns. */
export class AsyncLocalStorage<Value> {
  #value: Value | undefined;

  getStore(): Value | undefined {
    return this.#value;
  }

  run<Args extends unknown[], Result>(value: Value, work: (...args: Args) => Result, ...args: Args): Result {
    const outer = this.#value;
    this.#value = value;
    try {
      return work(...args);
    } finally {
      this.#value = outer;
    }
  }
}

/** A browser does not say. */
export function heapInUse(): number | undefined {
  return undefined;
}

/** A web worker writes to the console itself. */
export async function flushOutput(): Promise<void> {}
