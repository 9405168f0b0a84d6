import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { HookCallbacks } from 'node:v8';
import { loadPackage } from './package.js';

/** A value that follows code across its `await`s. It slows every promise a little, but only from its first use. */
export class AsyncContext<Value> {
  #storage: AsyncLocalStorage<Value> | undefined;

  get value(): Value | undefined {
    return this.#storage?.getStore();
  }

  enter(value: Value): void {
    this.#storage ??= new AsyncLocalStorage();
    this.#storage.enterWith(value);
  }

  run<T>(value: Value, work: () => T): T {
    this.#storage ??= new AsyncLocalStorage();
    return this.#storage.run(value, work);
  }
}

/** What every `AsyncLocalStorage` held at one moment. */
export interface AsyncScope {
  runInAsyncScope<T>(work: () => T): T;
}

/** With this, Node does not watch for the resource's collection. */
const WITHOUT_DESTROY = { requireManualDestroy: true };

export function currentScope(): AsyncScope {
  return new AsyncResource('plugbay', WITHOUT_DESTROY);
}

const scopeAtImport = currentScope();

/** For code that belongs to no caller. Each use gets a copy, since `enterWith` changes the scope that it runs in. */
export const NO_SCOPE: AsyncScope = {
  runInAsyncScope: (work) => scopeAtImport.runInAsyncScope(currentScope).runInAsyncScope(work),
};

/** Called from a promise's reaction, it runs `work` when all the reactions that follow from that one have run. */
export function afterReactions(work: () => void): void {
  process.nextTick(work);
}

/**
 * Tells `onAwait` when code awaits a promise that was made under another value of `running`, and calls its result when
 * that code goes on. A promise from before the watch counts as `first`'s. Gives the function that ends the watch.
 */
export function watchAwaits<Owner extends object>(
  running: () => Owner | undefined,
  first: Owner | undefined,
  onAwait: (awaiter: Owner, maker: Owner) => () => void,
): () => void {
  const makers = new WeakMap<object, Owner>();
  const endings = new WeakMap<object, () => void>();
  const hooks: HookCallbacks = {
    init(promise, awaited) {
      const owner = running();
      if (!owner) return;
      makers.set(promise, owner);
      const maker = awaited && (makers.get(awaited) ?? first);
      if (maker && maker !== owner) endings.set(promise, onAwait(owner, maker));
    },
    before(promise) {
      const end = endings.get(promise);
      if (end && endings.delete(promise)) end();
    },
  };
  try {
    return loadPackage<typeof import('node:v8')>('node:v8').promiseHooks.createHook(hooks) as () => void;
  } catch {
    // Deno and Bun have no such hooks. There, a Node plugin's wait belongs only to the call that began it.
    return () => {};
  }
}
