import { warningsFor } from '../../src/contract/options.js';
import {
  type Bundle,
  findMainFile,
  type LoadContext,
  type Manager,
  PluginError,
  type PluginInstance,
  type WorkerSetup,
} from '../../src/index.js';
import { ownModule } from '../../src/platform/embedded.js';
import { assetUrl, bringIn } from '../../src/platform/package.js';
import { engineForWorker } from '../shared/engines.js';
import { asOptions, type HostCode, type HostCodeOptions, readHostCode } from '../shared/host-code.js';
import { hostCodeDigest } from '../shared/images.js';
import { checkLuaFiles } from './check.js';
import type { StartEngine } from './engine/prelude.js';
import { loadWasmEngine } from './lua54/engine.js';
import { LuaPlugin } from './plugin.js';

type Engine = 'lua54' | 'fengari';

export interface LuaManagerOptions extends HostCodeOptions {
  /**
   * `'lua54'`, the default, is Lua 5.4 in WebAssembly. `'fengari'` is Lua 5.3 in JavaScript: much slower, with
   * 32-bit integers, no memory limit, and a time limit that does not reach into library functions.
   */
  engine?: Engine | ((bundle: Bundle) => Engine | undefined);
  /** Gives every plugin the names that code for Lua 5.1 and LuaJIT expects, such as `unpack`, `setfenv` and `bit`. */
  compat?: '5.1' | undefined;
}

const ENGINES: Record<
  Engine,
  { enforces: NonNullable<Manager['enforces']>; load: (isDeterministic: boolean) => Promise<StartEngine> }
> = {
  lua54: {
    enforces: ['sandbox', 'time', 'memory'],
    async load(isDeterministic) {
      await bringIn(() => import('embedded:lua'));
      return loadWasmEngine(isDeterministic);
    },
  },
  fengari: {
    enforces: ['sandbox', 'time'],
    async load() {
      await bringIn(() => import('embedded:fengari'));
      return (await ownModule(import('./fengari/engine.js'))).startFengari;
    },
  },
};

/** Each engine is set up once in a process, and once more for deterministic plugins. */
const loading = new Map<string, Promise<StartEngine>>();

function loadOnce(engine: Engine, isDeterministic: boolean): Promise<StartEngine> {
  const key = `${engine} ${isDeterministic}`;
  const ready = loading.get(key) ?? ENGINES[engine].load(isDeterministic);
  loading.set(key, ready);
  ready.catch(() => loading.delete(key));
  return ready;
}

/** Whether the engine's first memory has to be the same in every process. */
function startsAlike(context: Pick<LoadContext, 'seed' | 'usesImages'> | undefined): boolean {
  return context?.seed !== undefined || context?.usesImages === true;
}

function checked(engine: Engine = 'lua54'): Engine {
  if (Object.hasOwn(ENGINES, engine)) return engine;
  throw new PluginError('BAD_CONFIG', `There is no Lua engine ${JSON.stringify(engine)}. Use 'lua54' or 'fengari'.`);
}

/** Runs `.lua` bundles, each in an engine instance of its own. */
export class LuaManager implements Manager {
  readonly format = 'lua';
  readonly waitsInPlace = true;
  readonly hasTables = true;
  readonly enforces: NonNullable<Manager['enforces']>;
  readonly globals: readonly string[] = (
    '_ENV _G _VERSION api assert call_function_depend call_function_optional_depend collectgarbage coroutine debug dofile error ' +
    'getmetatable io ipairs load loadfile math next os package pairs pcall print rawequal rawget rawlen rawset require select ' +
    'setmetatable string table tonumber tostring type utf8 warn xpcall'
  ).split(' ');
  /** @internal */
  readonly optionWarnings: readonly string[];
  readonly #choose: (bundle: Bundle) => Engine | undefined;
  readonly #compat: LuaManagerOptions['compat'];
  readonly #hostCode: HostCode;
  #optionsDigest: string | undefined;
  readonly #prepared = new WeakMap<Bundle, { startEngine: StartEngine; isDeterministic: boolean }>();

  constructor(options: LuaManagerOptions = {}) {
    const { engine, compat, ...code } = options;
    this.optionWarnings = warningsFor('LuaManager', options, {
      engine: true,
      compat: true,
      modules: true,
      prelude: true,
    });
    if (compat !== undefined && compat !== '5.1')
      throw new PluginError(
        'BAD_CONFIG',
        "LuaManager's compat can only be the text '5.1'. Write that, or leave it out.",
      );
    this.#compat = compat;
    this.#hostCode = readHostCode('LuaManager', code);
    this.#choose = typeof engine === 'function' ? engine : () => engine;
    // Until a function has chosen, only what both engines enforce is certain.
    this.enforces = ENGINES[typeof engine === 'function' ? 'fengari' : checked(engine)].enforces;
  }

  supports(bundle: Bundle): ReturnType<NonNullable<Manager['supports']>> {
    return checked(this.#choose(bundle)) === 'lua54' ? ['fuel', 'deterministic'] : [];
  }

  async prepare(
    bundle: Bundle,
    contents?: Pick<LoadContext, 'seed' | 'usesImages'>,
  ): Promise<NonNullable<Manager['enforces']>> {
    const engine = checked(this.#choose(bundle));
    if (engine === 'lua54' && typeof WebAssembly === 'undefined') {
      throw new PluginError(
        'BAD_CONFIG',
        "this host runs without WebAssembly. Use new LuaManager({ engine: 'fengari' }).",
      );
    }
    const isDeterministic = startsAlike(contents);
    this.#prepared.set(bundle, { startEngine: await loadOnce(engine, isDeterministic), isDeterministic });
    return ENGINES[engine].enforces;
  }

  /** @internal */
  checkStart(source: Pick<LoadContext, 'manifest' | 'files'>): void {
    findMainFile(source, ['lua']);
  }

  async imageKey(bundle: Bundle): Promise<string | undefined> {
    if (checked(this.#choose(bundle)) !== 'lua54') return undefined;
    this.#optionsDigest ??= hostCodeDigest(this.#hostCode);
    return `${(await loadOnce('lua54', true)).build?.()} ${this.#optionsDigest} ${this.#compat}`;
  }

  async check(source: Pick<LoadContext, 'bundle' | 'manifest' | 'files'>): Promise<PluginError[]> {
    await this.prepare(source.bundle);
    return checkLuaFiles(
      source.files,
      findMainFile(source, ['lua']),
      this.#prepared.get(source.bundle)?.startEngine as StartEngine,
    );
  }

  worker({ bundle, isolation }: { bundle: Bundle; isolation?: string }): WorkerSetup {
    const engine = checked(this.#choose(bundle));
    const data = {
      compiled: engine === 'lua54' ? engineForWorker('lua', isolation) : undefined,
      code: { ...asOptions(this.#hostCode), compat: this.#compat },
    };
    return {
      module: assetUrl(engine === 'fengari' ? 'fengari-worker.js' : 'lua-worker.js'),
      data,
      enforces: ENGINES[engine].enforces,
    };
  }

  loadPlugin(context: LoadContext): PluginInstance | Promise<PluginInstance> {
    const prepared = this.#prepared.get(context.bundle);
    // A manager that wraps this one may not have passed `prepare` on.
    if (prepared?.isDeterministic !== startsAlike(context))
      return this.prepare(context.bundle, context).then(() => this.loadPlugin(context));
    return new LuaPlugin(context, prepared.startEngine, this.#hostCode, this.#compat).start();
  }
}
