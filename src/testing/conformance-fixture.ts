import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { type LoaderOptions, type Manager, type MemoryBundle, type Plugin, SimpleLoader } from '../index.js';
import { makeBundle, type Source } from './make-bundle.js';

export const SAMPLES = {
  nothing: [undefined],
  booleans: [true, false],
  numbers: [0, -1, 0.1, 2 ** 31, -(2 ** 53), 1e300],
  'special numbers': [Number.NaN, Infinity, -Infinity, -0],
  bigints: [2n ** 63n - 1n, -(2n ** 63n)],
  strings: ['', 'a\0b', '\ufeff日本😀', '"\\\n', 'é'.repeat(5000)],
  bytes: [new Uint8Array([255, 0])],
  lists: [[], [1, null, 'three'], [[1], [[]]]],
  maps: [{}, { a: { b: [1] } }, { 1: 'a', 5: 'b' }, JSON.parse('{"__proto__":{"x":1}}')],
} as const;

export type Sample = keyof typeof SAMPLES;

/** Small plugins in the manager's format. Leave out those that it cannot express. */
export interface ConformanceSources {
  /** `get()` gives `text`, which holds only letters and digits. */
  constant(text: string): Source;
  /** `echo(x)` gives `x`. */
  echo?: Source;
  /** `fail()` raises an error whose message has "boom" in it, and `ok()` returns. */
  fails?: Source;
  /** It does not compile. */
  broken?: Source;
  /** `relay(x)` gives what the host function `twice(x)` gives. */
  callsHost?: Source;
  /** `wait(x)` gives what the asynchronous host function `later(x)` gives in the end. */
  waits?: Source;
  /** `read(path)` gives the text of one of the bundle's files. */
  readsFile?: Source;
  /** `ask()` gives what `get()` of its dependency `other` gives. */
  dependent?: Source;
  /** `count()` gives 1, 2, 3 and so on. `onSave` and `onLoad` carry the count over a reload. */
  counter?: Source;
  /** On the event `ping` it emits `pong`, with the same data. */
  listens?: Source;
  /** `spin()` never returns. Needed if the manager enforces `time`. */
  spins?: Source;
  /** `hoard()` takes ever more memory. Needed if the manager enforces `memory`. */
  hoards?: Source;

  // The rest are used only with `optsIn`.

  /** `names()` gives a list of what the host's `world.map.size()` gives, and the host's value `world.TILES`. */
  names?: Source;
  /**
   * `read(o, name)` and `write(o, name, x)` use a field, and `invoke(o, name, x)` gives what a method gives.
   * `same(a, b)` compares, `valid(o)` asks `api.valid`, and `nudge(o)` writes `o.place.x`.
   */
  objects?: Source;
  /**
   * It has one function that doubles a number. `offer(name)` passes that to the host function `name`, and gives what
   * that gives in the end. `apply(f, x)` gives `f(x)`. `delegate(x)` gives `apply(double, x)` of its dependency `other`.
   */
  callbacks?: Source;
  /** While it loads, it calls the host function `provide(text)`. */
  effects?(text: string): Source;
  /** Its listener for the event `question` gives the event's data. */
  answers?: Source;
  /** `nap(ms)` waits for `api.sleep(ms)`, and gives "awake". */
  sleeps?: Source;
}

export interface ConformanceOptions {
  /** Makes a new manager for each case. */
  manager(): Manager;
  sources: ConformanceSources;
  /** The kinds of value that `echo` can carry. Default: all. */
  values?: readonly Sample[];
  isolation?: LoaderOptions['isolation'];
  /** How the manager opts in to objects, functions and the rest: with an `EngineKit`, a `Border` or `nativeContext`. */
  optsIn?: 'kit' | 'border' | 'native';
  /** The least `limits.memoryMb` with which the engine can load a small plugin. Default: 16. */
  leastMemoryMb?: number;
  /** Whether dates, `Map`s, `Set`s and typed arrays come back as they are, or as numbers, maps and lists. Default: exact. */
  richValues?: 'exact' | 'plain';
}

/** What one case works with. */
export class Fixture {
  readonly options: ConformanceOptions;
  readonly loader: SimpleLoader;
  readonly format: string;
  readonly manager: Manager;
  /** What the host function `twice` throws when it is given "throw". */
  readonly hostError = new Error('refused by the host');
  #folder: string | undefined;

  constructor(options: ConformanceOptions) {
    this.options = options;
    this.manager = options.manager();
    this.format = this.manager.format;
    this.loader = new SimpleLoader({ log() {}, isolation: options.isolation });
    this.loader.context((context) => {
      context.registerManager(this.manager);
      context.registerFunction('twice', (text) => {
        if (text === 'throw') throw this.hostError;
        return text + text;
      });
      context.registerFunction('later', (value) => new Promise((resolve) => setTimeout(resolve, 5, value)), {
        async: true,
      });
    });
  }

  bundle(source: Source | undefined, id = 'subject', more: MemoryBundle['files'] = {}): MemoryBundle {
    const { name, files } = makeBundle(`${id}-v1.0.0.${this.format}`, source as Source);
    return { name, files: { ...files, ...more } };
  }

  async load(...bundle: Parameters<Fixture['bundle']>): Promise<Plugin> {
    return this.loader.getPluginByBundle(await this.loader.loadPluginNow(this.bundle(...bundle)));
  }

  /** Gives the path of the bundle's folder. */
  write({ name, files }: MemoryBundle): string {
    this.#folder ??= mkdtempSync(join(tmpdir(), 'plugbay-conformance-'));
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(join(this.#folder, name, path)), { recursive: true });
      writeFileSync(join(this.#folder, name, path), content);
    }
    return join(this.#folder, name);
  }

  async end(): Promise<void> {
    await this.loader.stop();
    if (this.#folder) rmSync(this.#folder, { recursive: true, force: true });
  }
}
