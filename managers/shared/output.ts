import type { PluginApi } from '../../src/index.js';
import { type Bytes, joinBytes, toBytes } from '../../src/platform/bytes/bytes.js';

const MAX_LINE = 64 * 1024;
const NEWLINE = 10;

/** Collects what a plugin writes into whole lines for its log. */
export class Output {
  readonly #log: PluginApi['log'];
  #pending: Bytes[] = [];
  #size = 0;
  #isError = false;

  constructor(log: PluginApi['log']) {
    this.#log = log;
  }

  write(isError: boolean, bytes: Uint8Array): void {
    if (isError !== this.#isError) this.flush();
    this.#isError = isError;
    const text = bytes.subarray(-MAX_LINE * 4);
    const end = text.lastIndexOf(NEWLINE);
    if (end !== -1) {
      this.#pending.push(toBytes(text.subarray(0, end)));
      this.#send();
    }
    if (end + 1 === text.length) return;
    this.#pending.push(toBytes(text.subarray(end + 1)));
    this.#size += text.length - end - 1;
    if (this.#size > MAX_LINE) this.#send();
  }

  /** Sends a line that was left unfinished. */
  flush(): void {
    if (this.#size > 0) this.#send();
  }

  #send(): void {
    const line = joinBytes(this.#pending).toString();
    this.#pending = [];
    this.#size = 0;
    this.#log[this.#isError ? 'warn' : 'info'](line);
  }
}
