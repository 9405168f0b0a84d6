/** Bytes for a pipe that may be full, from a thread that cannot block until there is room. */
export class Outbox {
  readonly #write: (bytes: Uint8Array) => number;
  readonly #later: (work: () => void) => void;
  readonly #unsent: Uint8Array[] = [];
  #willFlush = false;

  /** `write` gives how many bytes there was room for. `later` says when to try the rest. */
  constructor(write: (bytes: Uint8Array) => number, later: (work: () => void) => void) {
    this.#write = write;
    this.#later = later;
  }

  add(bytes: Uint8Array): void {
    this.#unsent.push(bytes);
    this.flush();
  }

  /** Writes what there is room for. A caller that keeps the event loop from turning must call this meanwhile. */
  flush(): void {
    const unsent = this.#unsent;
    while (unsent.length > 0) {
      const written = this.#write(unsent[0]);
      if (written < unsent[0].length) {
        unsent[0] = unsent[0].subarray(written);
        this.#flushLater();
        return;
      }
      unsent.shift();
    }
  }

  clear(): void {
    this.#unsent.length = 0;
  }

  #flushLater(): void {
    if (this.#willFlush) return;
    this.#willFlush = true;
    this.#later(() => {
      this.#willFlush = false;
      this.flush();
    });
  }
}
