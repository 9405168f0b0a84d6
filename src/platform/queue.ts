/** Runs asynchronous steps one after another. */
export class Queue {
  #last: Promise<unknown> = Promise.resolve();
  #length = 0;

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  add<T>(step: () => T | Promise<T>): Promise<T> {
    this.#length++;
    const result = this.#last.then(step);
    const done = (): void => void this.#length--;
    this.#last = result.then(done, done);
    return result;
  }
}
