import type { PluginError } from '../../contract/errors.js';
import type { Answer, CallOptions, HostRequest } from '../../contract/request.js';
import { notAList } from '../calls/callee.js';
import type { Entry } from '../catalogue/entry.js';

/** One request to many plugins. Wrong arguments are the host's mistake, so they throw; a plugin's failure is its answer. */
export class Broadcast {
  readonly #request: HostRequest;
  readonly #args: readonly unknown[];
  readonly #options: CallOptions | undefined;

  constructor(request: HostRequest, args: readonly unknown[], options: CallOptions | undefined) {
    if (!Array.isArray(args)) throw notAList(request.name, args);
    request.checks.inputs(args);
    this.#request = request;
    this.#args = args;
    this.#options = options;
  }

  inTurn(entries: readonly Entry[]): Answer<unknown>[] {
    const answers: Answer<unknown>[] = [];
    for (const entry of entries) {
      if (!this.#asks(entry)) continue;
      const { bundle } = entry;
      try {
        answers.push({ bundle, ok: true, value: entry.call(this.#request, this.#args, false, this.#options) });
      } catch (error) {
        answers.push({ bundle, ok: false, error: error as PluginError });
      }
    }
    return answers;
  }

  async inTurnAwaiting(entries: readonly Entry[]): Promise<Answer<unknown>[]> {
    const answers: Answer<unknown>[] = [];
    for (const entry of entries) if (this.#asksLater(entry)) answers.push(await this.#answer(entry));
    return answers;
  }

  allAtOnce(entries: readonly Entry[]): Promise<Answer<unknown>[]> {
    return Promise.all(entries.filter((entry) => this.#asksLater(entry)).map((entry) => this.#answer(entry)));
  }

  #asks({ runtime }: Entry): boolean {
    return runtime?.request(this.#request) !== undefined;
  }

  #asksLater(entry: Entry): boolean {
    return this.#asks(entry) || entry.holds(this.#request.name);
  }

  async #answer(entry: Entry): Promise<Answer<unknown>> {
    try {
      const value = await entry.call(this.#request, this.#args, true, this.#options);
      return { bundle: entry.bundle, ok: true, value };
    } catch (error) {
      return { bundle: entry.bundle, ok: false, error: error as PluginError };
    }
  }
}
