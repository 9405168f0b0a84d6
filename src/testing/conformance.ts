import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { checkOptions } from '../contract/options.js';
import {
  type LoaderOptions,
  type Manager,
  type MemoryBundle,
  type Plugin,
  PluginError,
  SimpleLoader,
} from '../index.js';
import { CASES, type Sample } from './conformance-cases.js';
import { makeBundle, type Source } from './make-bundle.js';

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
}

export interface ConformanceOptions {
  /** Makes a new manager for each case. */
  manager(): Manager;
  sources: ConformanceSources;
  /** The kinds of value that `echo` can carry. Default: all. */
  values?: readonly Sample[];
  isolation?: LoaderOptions['isolation'];
}

interface ConformanceCase {
  readonly name: string;
  /** Why it does not apply to this manager, if it does not. */
  readonly skip: string | undefined;
  /** Rejects if the manager does not conform. */
  run(): Promise<void>;
}

/** What one case works with. */
export class Trial {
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

  async load(...bundle: Parameters<Trial['bundle']>): Promise<Plugin> {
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

/** The cases that every manager should pass, for any test runner to run. */
export function conformanceSuite(options: ConformanceOptions): ConformanceCase[] {
  if (typeof options?.manager !== 'function' || typeof options.sources?.constant !== 'function')
    throw new PluginError(
      'BAD_CONFIG',
      'conformanceSuite lacks its options. Pass { manager: () => …, sources: { constant: (text) => … } }.',
    );
  const anything = (): boolean => true;
  checkOptions('conformanceSuite', options, {
    manager: anything,
    sources: anything,
    isolation: anything,
    values: (kinds: Sample[]) =>
      Array.isArray(kinds) && kinds.every((kind) => CASES.some(({ sample }) => sample === kind)),
  });
  checkOptions(
    'sources',
    options.sources,
    Object.fromEntries(CASES.map(({ needs = 'constant' }) => [needs, anything])),
  );
  const { enforces = [] } = options.manager();
  return CASES.map(({ name, needs, guarantee, sample, run }) => {
    const isMissing = needs !== undefined && options.sources[needs] === undefined;
    let skip = isMissing ? `sources.${needs} is not given` : undefined;
    if (sample && options.values && !options.values.includes(sample)) skip = `${sample} is not among its values`;
    if (guarantee) skip = enforces.includes(guarantee) ? undefined : `it does not enforce ${guarantee}`;
    return {
      name,
      skip,
      async run() {
        if (skip) return;
        if (isMissing)
          throw new PluginError(
            'BAD_CONFIG',
            `The manager promises to enforce ${guarantee}. Give sources.${needs}, so that this can be checked.`,
          );
        const trial = new Trial(options);
        await run(trial, options.sources).finally(() => trial.end());
      },
    };
  });
}
