import { PLAIN_DATA } from '../../api/members.js';
import { dependencyFunction } from '../../contract/advice.js';
import type { Unchecked } from '../../contract/api.js';
import { PluginError } from '../../contract/errors.js';
import type { Call, LoadContext } from '../../contract/manager.js';
import type { Signature } from '../../contract/values/types.js';
import { BETWEEN_PLUGINS, type Member } from '../bindings.js';
import type { Guest } from '../instance/guest.js';
import { API_FUNCTIONS, type HostOperation, OperationRunner } from '../kit/operations.js';

/** Something that a guest can ask of a `Bridge`. */
export interface Operation {
  readonly name: string;
  readonly signature: Signature;
  /** How many arguments the guest's prelude puts in front of the plugin's own. Errors do not count these. */
  readonly lead: number;
  readonly member?: Member;
  readonly run: (bridge: Bridge, args: Unchecked[]) => unknown;
}

export function dataOperation(name: string, run: Operation['run'], lead = 0, signature = PLAIN_DATA): Operation {
  return { name, signature, lead, run };
}

export function apiOperation(path: string): Operation {
  const { name, signature, run } = API_FUNCTIONS.find((each) => each.name === `api.${path}`) as HostOperation;
  return { name, signature, lead: 0, run };
}

/** The functions that have the same arguments here as in `api`. `fs.read` is named `fsRead`. */
function unchanged(paths: string): Record<string, Operation> {
  const joined = (path: string): string => path.replace(/\.(.)/, (_, first) => first.toUpperCase());
  return Object.fromEntries(paths.split(' ').map((path) => [joined(path), apiOperation(path)]));
}

function log(bridge: Bridge, [level, ...args]: Unchecked[]): unknown {
  return apiOperation(`log.${['debug', 'warn', 'error'].includes(level) ? level : 'info'}`).run(bridge, args);
}

/** The members of `api`, as operations. The guest passes a number in place of each listener or timer callback. */
export const API_OPERATIONS: Readonly<Record<string, Operation>> = {
  log: dataOperation('api.log', log, 1),
  ...unchanged('readFile readText'),
  config: dataOperation('api.config', ({ api }) => api.config, 0, { crossing: 'store' }),
  hasDependency: dataOperation('api.plugin', ({ api }, [id, range]) => api.plugin(id, range) !== undefined),
  dependencyFunctions: dataOperation('api.plugin', ({ api }, [id]) => Object.keys(api.plugin(id) ?? {})),
  callDependency: dataOperation(
    "a dependency's function",
    (bridge, [id, name, ...args]) => bridge.callDependency(id, name, args),
    2,
    BETWEEN_PLUGINS,
  ),
  on: dataOperation('api.on', (bridge, [id, event]) => bridge.listen(id, event), 1),
  setTimer: dataOperation('a timer', (bridge, [id, repeats, ms]) => bridge.setTimer(id, repeats, ms), 1),
  cancel: dataOperation('a timer or listener', (bridge, [id]) => bridge.cancel(id)),
  ...unchanged('emit contribute shared.get shared.set shared.delete shared.keys'),
  ...unchanged('fs.read fs.readText fs.write fs.list fs.remove fs.rename fetch env system'),
  uptime: dataOperation('the clock', (bridge) => bridge.uptime()),
};

/** Runs the guest's callback with this number. */
type Callback = (call: Call, id: number, data: unknown) => unknown;

/** The host's side of `api`, for a guest that numbers its own listeners and timers. New engines should use `EngineKit`. */
export class Bridge {
  readonly api: LoadContext['api'];
  readonly hostOperations: readonly Operation[];
  readonly uptime: () => number;
  readonly #callback: Callback;
  readonly #runner = new OperationRunner();
  #cancellers = new Map<number, () => void>();

  constructor({ api, signatures, now = () => performance.now() }: LoadContext, callback: Callback) {
    const startedAt = now();
    this.uptime = () => now() - startedAt;
    this.api = api;
    this.#callback = callback;
    this.hostOperations = Object.entries(api.host).map(([name, fn]) =>
      dataOperation(name, (_, args) => fn(...args), 0, signatures[name] ?? {}),
    );
  }

  perform(guest: Guest, operation: Operation, args: unknown[], size: number): unknown {
    return this.#runner.run(guest, operation, this, args, size);
  }

  callDependency(id: string, name: string, args: unknown[]): unknown {
    return dependencyFunction(this.api, id, name)(...args);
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
    const bridge = this;
    function tick(this: Call): unknown {
      if (!repeats) bridge.#cancellers.delete(id);
      return bridge.#callback(this, id, undefined);
    }
    this.#keep(id, () =>
      this.api.clearTimeout.bind(undefined, this.api[repeats ? 'setInterval' : 'setTimeout'](tick, ms)),
    );
  }

  cancel(id: number): void {
    this.#cancellers.get(id)?.();
    this.#cancellers.delete(id);
  }

  capture(): () => void {
    const cancellers = new Map(this.#cancellers);
    return () => {
      this.#cancellers = new Map(cancellers);
    };
  }

  #keep(id: number, register: () => () => void): void {
    if (typeof id !== 'number')
      throw new PluginError('BAD_VALUE', 'a callback has no number. Register it through api.');
    this.cancel(id);
    this.#cancellers.set(id, register());
  }
}
