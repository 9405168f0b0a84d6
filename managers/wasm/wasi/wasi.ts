import { type LoadContext, PluginError } from '../../../src/index.js';
import { fillRandomly } from '../../../src/platform/crypto/crypto.js';
import type { Clocks } from '../clocks.js';
import { CleanExit, type Imports, type Instance } from '../instance.js';
import { Errno, WasiError } from './errors.js';
import { WasiFileCalls } from './file-calls.js';

// Sizes and field offsets of WASI preview 1's structures.
const Subscription = { size: 48, tag: 8, clock: 16, timeout: 24, flags: 40, isAbsolute: 1 } as const;
const PollEvent = { size: 32, type: 10 } as const;
const REALTIME = 0;
const CLOCK_TAG = 0;
const MAX_SUBSCRIPTIONS = 1024;
const RANDOM_CHUNK = 1024 * 1024;

/** Toolchains import these whether or not a program uses them. They answer that there is no such call. */
const ABSENT =
  /^(fd_filestat_set_times|path_(filestat_set_times|link|readlink|symlink)|proc_raise|sock_(accept|recv|send|shutdown))$/;

/** WASI preview 1 for one plugin: clocks, random numbers, output to the log, and granted folders. */
export class Wasi {
  readonly files: WasiFileCalls;
  readonly #instance: () => Instance;
  readonly #clocks: Clocks;
  readonly #calls: Imports;

  constructor(context: LoadContext, instance: () => Instance, clocks: Clocks) {
    const none = (count: number, size: number): void => void [count, size].map((at) => instance().put32(at, 0));
    this.files = new WasiFileCalls(context, instance);
    this.#instance = instance;
    this.#clocks = clocks;
    this.#calls = {
      ...this.files.calls,
      args_sizes_get: none,
      environ_sizes_get: none,
      args_get: () => {},
      environ_get: () => {},
      sched_yield: () => {},
      clock_res_get: (_clock, at: number) => instance().put64(at, 1000),
      clock_time_get: (clock: number, _precision, at: number) => instance().put64(at, this.#time(clock)),
      poll_oneoff: (from: number, to: number, count: number, at: number) =>
        instance().put32(at, this.#poll(from, to, count)),
      random_get(at: number, length: number) {
        const target = instance().range(at, length);
        for (let done = 0; done < target.length; done += RANDOM_CHUNK) {
          const chunk = target.subarray(done, done + RANDOM_CHUNK);
          const { seeded } = instance();
          if (seeded) seeded.fill(chunk);
          else fillRandomly(chunk);
          instance().checkDeadline();
        }
      },
      proc_exit(code: number) {
        if (code === 0) throw new CleanExit();
        throw new PluginError('SCRIPT_ERROR', `it exited with code ${code}. Look in its log for the reason.`);
      },
    };
  }

  import(name: string): Imports[string] | undefined {
    if (!Object.hasOwn(this.#calls, name)) return ABSENT.test(name) ? () => Errno.ENOSYS : undefined;
    return (...args) => {
      this.#instance().checkDeadline();
      try {
        this.#calls[name](...args);
        return Errno.ok;
      } catch (error) {
        if (error instanceof WasiError) return error.errno;
        throw error;
      }
    };
  }

  #time(clock: number): bigint {
    return clock === REALTIME ? this.#clocks.realNs() : this.#clocks.monotonicNs();
  }

  /** Descriptors are always ready. With only clocks to wait for, it sleeps until the first. */
  #poll(from: number, to: number, count: number): number {
    const instance = this.#instance();
    if (!(count > 0 && count <= MAX_SUBSCRIPTIONS)) throw new WasiError(Errno.EINVAL);
    const subscriptions = Array.from({ length: count }, (_, index) => {
      const entry = new Uint8Array(instance.range(from + index * Subscription.size, Subscription.size));
      const view = new DataView(entry.buffer);
      const isAbsolute = entry[Subscription.flags] & Subscription.isAbsolute;
      const since = isAbsolute ? this.#time(view.getUint32(Subscription.clock, true)) : 0n;
      const ns = view.getBigUint64(Subscription.timeout, true) - since;
      return { entry, ns: entry[Subscription.tag] === CLOCK_TAG && ns > 0n ? ns : 0n };
    });
    const { ns } = subscriptions.reduce((first, each) => (each.ns < first.ns ? each : first));
    this.#clocks.sleep(ns);
    const due = subscriptions.filter((each) => each.ns === ns);
    for (const [index, { entry }] of due.entries()) {
      const event = instance.range(to + index * PollEvent.size, PollEvent.size).fill(0);
      event.set(entry.subarray(0, Subscription.tag));
      event[PollEvent.type] = entry[Subscription.tag];
    }
    return due.length;
  }
}
