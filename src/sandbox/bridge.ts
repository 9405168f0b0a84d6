import type { LogLevel, Unchecked } from '../contract/api.js';
import { PluginError } from '../contract/errors.js';
import type { Call, LoadContext } from '../contract/manager.js';
import { didYouMean, listOf, quote } from '../contract/text.js';
import type { Signature } from '../contract/values/types.js';
import { isPromise } from '../contract/values/values.js';
import { sleeps } from '../contract/waits.js';
import { textOf } from '../platform/bytes/bytes.js';
import type { Guest } from './instance/guest.js';
import type { Member } from './mods.js';

/** What the host keeps for one plugin's calls to it that are still waiting. */
const MAX_WAITS = 10_000;
const MAX_WAITING_BYTES = 128 * 1024 * 1024;

/** Something that a guest can ask of the host. Its arguments are copies of whatever the guest chose to pass. */
export interface Operation {
  /** The operation's name in error messages. */
  readonly name: string;
  readonly signature: Signature;
  /** How many arguments the guest's prelude puts in front of the plugin's own. Errors do not count these. */
  readonly lead: number;
  /** Set if the operation uses a member of an object. The object is then the first argument. */
  readonly member?: Member;
  readonly run: (bridge: Bridge, args: Unchecked[]) => unknown;
}

const DATA: Signature = { crossing: 'data' };
const STORE: Signature = { crossing: 'store' };

function operation(name: string, run: Operation['run'], signature: Signature = DATA, lead = 0): Operation {
  return { name, signature, lead, run };
}

/**
 * The members of `api`, as operations. A guest's prelude builds the plugin's `api` object from these. The prelude
 * passes a number in place of each listener or timer callback.
 */
export const API_OPERATIONS: Readonly<Record<string, Operation>> = {
  log: operation(
    'api.log',
    ({ api }, [level, message, fields]) =>
      api.log[asLevel(level)](message instanceof Uint8Array ? textOf(message) : message, fields),
    DATA,
    1,
  ),
  readFile: operation('api.readFile', ({ api }, [path]) => api.readFile(path)),
  readText: operation('api.readText', ({ api }, [path]) => api.readText(path)),
  config: operation('api.config', ({ api }) => api.config, STORE),
  hasDependency: operation('api.plugin', ({ api }, [id, range]) => api.plugin(id, range) !== undefined),
  dependencyFunctions: operation('api.plugin', ({ api }, [id]) => Object.keys(api.plugin(id) ?? {})),
  callDependency: operation(
    "a dependency's function",
    (bridge, [id, name, ...args]) => bridge.callDependency(id, name, args),
    { crossing: 'plugins' },
    2,
  ),
  on: operation('api.on', (bridge, [id, event]) => bridge.listen(id, event), DATA, 1),
  setTimer: operation('a timer', (bridge, [id, repeats, ms]) => bridge.setTimer(id, repeats, ms), DATA, 1),
  cancel: operation('a timer or listener', (bridge, [id]) => bridge.cancel(id)),
  emit: operation('api.emit', ({ api }, [event, data]) => api.emit(event, data), { crossing: 'event' }),
  contribute: operation('api.contribute', ({ api }, [point, item]) => api.contribute(point, item), {
    functions: 'keep',
  }),
  sharedGet: operation('api.shared.get', ({ api }, [key]) => api.shared.get(key), STORE),
  sharedSet: operation('api.shared.set', ({ api }, [key, value]) => api.shared.set(key, value), STORE),
  sharedDelete: operation('api.shared.delete', ({ api }, [key]) => api.shared.delete(key)),
  sharedKeys: operation('api.shared.keys', ({ api }) => api.shared.keys()),
  fsRead: operation('api.fs.read', ({ api }, [path]) => api.fs.read(path)),
  fsReadText: operation('api.fs.readText', ({ api }, [path]) => api.fs.readText(path)),
  fsWrite: operation('api.fs.write', ({ api }, [path, content]) => api.fs.write(path, content)),
  fsList: operation('api.fs.list', ({ api }, [path]) => api.fs.list(path)),
  fsRemove: operation('api.fs.remove', ({ api }, [path]) => api.fs.remove(path)),
  fsRename: operation('api.fs.rename', ({ api }, [from, to]) => api.fs.rename(from, to)),
  fetch: operation('api.fetch', ({ api }, [url, options]) => api.fetch(url, options ?? undefined), {
    ...DATA,
    async: true,
  }),
  env: operation('api.env', ({ api }, [name]) => api.env(name)),
  system: operation('api.system', ({ api }) => api.system()),
  uptime: operation('the clock', (bridge) => bridge.uptime()),
};

function asLevel(level: unknown): LogLevel {
  return level === 'debug' || level === 'warn' || level === 'error' ? level : 'info';
}

/** Runs the guest's callback with this number. */
type Callback = (call: Call, id: number, data: unknown) => unknown;

/** The host's side of one sandboxed plugin's `api`, whatever its language. */
export class Bridge {
  readonly api: LoadContext['api'];
  /** The host's functions. */
  readonly hostOperations: readonly Operation[];
  /** Milliseconds since the plugin was loaded. */
  readonly uptime: () => number;
  readonly #callback: Callback;
  readonly #cancellers = new Map<number, () => void>();
  #waits = 0;
  #waitingBytes = 0;
  readonly #knownToWait = new Set<Operation>();

  constructor({ api, signatures, now = () => performance.now() }: LoadContext, callback: Callback) {
    const startedAt = now();
    this.uptime = () => now() - startedAt;
    this.api = api;
    this.#callback = callback;
    this.hostOperations = Object.entries(api.host).map(([name, fn]) =>
      operation(name, (_, args) => fn(...args), signatures[name] ?? {}),
    );
  }

  /**
   * Runs an operation for a guest. `size` is the size of `args` in bytes. The operation is never interrupted, but the
   * guest is stopped if its deadline has passed by the end. A promise that this gives causes no unhandled rejection.
   */
  perform(guest: Guest, operation: Operation, args: unknown[], size: number): unknown {
    const { call } = guest;
    if ((this.#waits >= MAX_WAITS || this.#waitingBytes > MAX_WAITING_BYTES) && this.#knownToWait.has(operation)) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `it is waiting for ${MAX_WAITS} calls, or for calls with more than ${MAX_WAITING_BYTES >> 20} MiB of arguments. Await some before calling ${operation.name} again.`,
      );
    }
    // Starts the call's clock, if nothing has yet.
    void call.deadline;
    guest.sampler?.leftGuest();
    try {
      const result = operation.run(this, args);
      // A sleep counts as a timer.
      if (isPromise(result) && !sleeps.has(result)) this.#count(operation, result, size);
      return result;
    } finally {
      guest.sampler?.enteredGuest(true);
      try {
        call.checkTime();
      } catch (late) {
        guest.stop(late);
      }
    }
  }

  callDependency(id: string, name: string, args: unknown[]): unknown {
    const functions = this.api.plugin(id);
    if (!functions)
      throw new PluginError(
        'NOT_LOADED',
        `its optional dependency ${id} is not loaded. Ask api.plugin for it before each use.`,
      );
    if (typeof name === 'string' && Object.hasOwn(functions, name)) return functions[name](...args);
    const wanted = typeof name === 'string' ? name : '';
    const names = Object.keys(functions);
    throw new PluginError(
      'UNKNOWN_FUNCTION',
      `its dependency ${id} exports no function ${quote(wanted)}, only ${listOf(names)}.${didYouMean(wanted, names)} Call one of those, or have ${id} export the function. A Lua plugin that returns a table exports only what is in the table.`,
    );
  }

  listen(id: number, event: string): void {
    const callback = this.#callback;
    this.#keep(id, () =>
      this.api.on(event, function (this: Call, data) {
        return callback(this, id, data);
      }),
    );
  }

  setTimer(id: number, repeats: boolean, ms: number): void {
    const callback = this.#callback;
    const cancellers = this.#cancellers;
    this.#keep(id, () => {
      const timer = this.api[repeats ? 'setInterval' : 'setTimeout'](function (this: Call) {
        if (!repeats) cancellers.delete(id);
        return callback(this, id, undefined);
      }, ms);
      return () => this.api.clearTimeout(timer);
    });
  }

  cancel(id: number): void {
    this.#cancellers.get(id)?.();
    this.#cancellers.delete(id);
  }

  /** For a checkpoint. Gives a function that puts back the numbers of the guest's present listeners and timers. */
  capture(): () => void {
    const cancellers = [...this.#cancellers];
    return () => {
      this.#cancellers.clear();
      for (const [id, cancel] of cancellers) this.#cancellers.set(id, cancel);
    };
  }

  #keep(id: number, register: () => () => void): void {
    if (typeof id !== 'number')
      throw new PluginError('BAD_VALUE', 'a callback has no number. Register it through api.');
    this.cancel(id);
    this.#cancellers.set(id, register());
  }

  #count(operation: Operation, result: Promise<unknown>, size: number): void {
    this.#knownToWait.add(operation);
    this.#waits++;
    this.#waitingBytes += size;
    const ended = (): void => {
      this.#waits--;
      this.#waitingBytes -= size;
    };
    result.then(ended, ended);
  }
}
