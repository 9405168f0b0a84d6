import type { AsyncLocalStorage } from 'node:async_hooks';
import { loadPackage } from './package.js';

/** A value that follows code across its `await`s. It slows every promise a little, but only from its first use. */
export class AsyncContext<Value> {
  #storage: AsyncLocalStorage<Value> | undefined;

  get value(): Value | undefined {
    return this.#storage?.getStore();
  }

  enter(value: Value): void {
    this.#storage ??= new (loadPackage<typeof import('node:async_hooks')>('node:async_hooks').AsyncLocalStorage)();
    this.#storage.enterWith(value);
  }
}
