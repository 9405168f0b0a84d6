// A browser cannot follow code across its `await`s.

/** The value is known only while `run` runs. */
export class AsyncContext<Value> {
  value: Value | undefined;

  enter(_value: Value): void {}

  run<T>(value: Value, work: () => T): T {
    const outer = this.value;
    this.value = value;
    try {
      return work();
    } finally {
      this.value = outer;
    }
  }
}

export interface AsyncScope {
  runInAsyncScope<T>(work: () => T): T;
}

export const NO_SCOPE: AsyncScope = { runInAsyncScope: (work) => work() };

export function currentScope(): AsyncScope {
  return NO_SCOPE;
}

export function afterReactions(work: () => void): void {
  queueMicrotask(work);
}

export function watchAwaits<Owner extends object>(
  _running: () => Owner | undefined,
  _first: Owner | undefined,
  _onAwait: (awaiter: Owner, maker: Owner) => () => void,
): () => void {
  return () => {};
}
