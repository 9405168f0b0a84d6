import { OwnEffects } from '../../api/own-effects.js';
import { SharedStore } from '../../api/shared.js';
import type { Source } from '../../bundle/source.js';
import { isVersion } from '../../bundle/versions.js';
import type { Bundle } from '../../contract/bundle.js';
import type { PluginError } from '../../contract/errors.js';
import { quote } from '../../contract/text.js';
import type { Unchecked } from '../../contract/values/types.js';
import { badSave, type Encoded } from '../../saves/bytes.js';
import { NO_FINDER, readState } from '../../saves/read-state.js';
import type { SaveFile, StoredState } from '../../saves/save-file.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry, HandedState } from '../catalogue/entry.js';
import { KeptStates } from '../catalogue/kept-states.js';
import { CannotContinue, Continuing } from '../images/continuing.js';
import { Undisturbed } from '../images/undisturbed.js';
import { checkConflicts } from './conflicts.js';
import type { Core } from './core.js';
import { callOnLoad, keepUntaken } from './hand-over.js';
import { serve } from './load.js';
import { startTogether } from './start-together.js';

export interface RestoreOptions {
  /** Lets plugins go on from their images. An image is code, so set this only for a save whose maker you trust. */
  readonly exact?: boolean;
}

export interface RestoreResult {
  /** The plugins that got a state from the save, or went on from an image. */
  readonly restored: Bundle[];
  /** The plugins that went on from their images. */
  readonly continued: Bundle[];
  /** The plugins that started without a state. */
  readonly fresh: Bundle[];
  /** The states in the save whose plugins are not loaded. The loader keeps each state until its plugin loads. */
  readonly missing: { readonly id: string; readonly version: string }[];
  /** What `save` was given as `extra`. */
  readonly extra?: Unchecked;
}

/** Starts every loaded plugin again, apart from the old ones, and then switches all of them over. Call it from `core.alone`. */
export async function restore(core: Core, file: SaveFile, { exact = false }: RestoreOptions): Promise<RestoreResult> {
  const { registry } = core;
  // A plugin that a loaded one requires starts too, if it has been stopped.
  const needed = new Set(registry.order.filter(({ runtime }) => runtime));
  for (const entry of needed)
    for (const dependency of registry.edgesOf(entry.registration, entry.linksOf()).required)
      if (dependency.source) needed.add(dependency);
  const entries = registry.order.filter((entry) => needed.has(entry));
  const work = new Restore(core, file, new Map(entries.map((entry) => [entry, entry.source as Source])));
  await work.run(exact, true);
  return work.resultFor(entries);
}

/** One restore, for the plugins in `sources`, which are in plugin order. */
export class Restore {
  readonly #core: Core;
  readonly #file: SaveFile;
  readonly #sources: ReadonlyMap<Entry, Source>;
  readonly #continuing: Continuing;
  readonly #kept: KeptStates;
  readonly #olds = new Map<Entry, Runtime>();
  #extra: unknown;

  constructor(core: Core, file: SaveFile, sources: ReadonlyMap<Entry, Source>) {
    if (!file.states.every(({ version }) => isVersion(version))) throw badSave('names a version that is none');
    this.#core = core;
    this.#file = file;
    this.#sources = sources;
    this.#continuing = new Continuing(core, file);
    this.#kept = new KeptStates(file.states);
    for (const entry of core.registry.order) if (entry.runtime) this.#olds.set(entry, entry.runtime);
  }

  /** Unless it `startsOthers`, the plugins that do not continue are left to a load, which finds their states kept. */
  async run(isExact: boolean, startsOthers: boolean): Promise<void> {
    const core = this.#core;
    const continuing = this.#continuing;
    if (isExact) await continuing.choose(this.#sources);
    const claims = this.#kept.handOut([...this.#sources.keys()].filter((each) => startsOthers || continuing.has(each)));
    for (const { id, state } of this.#kept.besides(claims.values()))
      await new Promise((done) => core.pacer.run(() => done(check(id, state))));
    const started = await this.#startOrFallBack(claims, startsOthers);
    const olds = [...this.#olds.values()];
    if (olds.every(({ waiting }) => waiting.size === 0)) await Promise.all(olds.map(({ retired }) => retired));
    for (const entry of started) {
      const { bundle } = entry;
      if (this.#olds.has(entry)) core.notices.send('reload', { bundle, previous: bundle });
      else core.notices.send('load', { bundle });
    }
  }

  /** `entries` are the plugins that run now. */
  resultFor(entries: readonly Entry[]): RestoreResult {
    const kept = this.#kept;
    const bundlesOf = (test: (entry: Entry) => boolean): Bundle[] => entries.filter(test).map(({ bundle }) => bundle);
    const hasContinued = (entry: Entry): boolean => this.#continuing.has(entry);
    const isRestored = (entry: Entry): boolean => hasContinued(entry) || kept.heldBy(entry) !== undefined;
    return {
      restored: bundlesOf(isRestored),
      continued: bundlesOf(hasContinued),
      fresh: bundlesOf((entry) => !isRestored(entry)),
      missing: kept.besides(entries.map((entry) => kept.heldBy(entry))).map(({ id, version }) => ({ id, version })),
      ...(this.#file.extra && { extra: this.#extra }),
    };
  }

  /** Each further round has one plugin fewer to continue. Gives the plugins that have started. */
  async #startOrFallBack(claims: ReadonlyMap<Entry, StoredState>, startsOthers: boolean): Promise<Entry[]> {
    for (;;) {
      const sources = [...this.#sources].filter(([entry]) => startsOthers || this.#continuing.has(entry));
      try {
        await this.#start(sources, claims);
        return sources.map(([entry]) => entry);
      } catch (error) {
        const [entry] =
          (error instanceof CannotContinue &&
            sources.find(([each]) => this.#continuing.has(each) && error.isAbout(each))) ||
          [];
        if (!entry) throw error instanceof CannotContinue ? error.cause : error;
        this.#continuing.giveUp(entry, (error as CannotContinue).message);
      }
    }
  }

  /** Those that continue come first. They depend on none of the others, which may call them from their top-level code. */
  async #start(sources: readonly [Entry, Source][], claims: ReadonlyMap<Entry, StoredState>): Promise<void> {
    const core = this.#core;
    const continuing = this.#continuing;
    const { classes, points } = core.host;
    const stateOf = (entry: Entry): HandedState | undefined => {
      const stored = claims.get(entry);
      return (
        stored && { value: readState(stored.state, stored.id, classes), version: stored.version, reason: 'restore' }
      );
    };
    const states = new Map(sources.map(([entry]) => [entry, stateOf(entry)]));
    const shared = readShared(core, this.#file);
    const news = new Map<Entry, Runtime>();
    await startTogether(core, { shared, runtimes: news }, async (startAll) => {
      await startAll(new Map(sources.filter(([entry]) => continuing.has(entry))), (entry) => ({
        openImage: (runtime) => continuing.open(entry, runtime),
        prepare() {},
      })).catch((error: PluginError) => Promise.reject(continuing.explainStart(error)));
      await continuing.link();
      this.#extra = continuing.readExtra();
      await startAll(new Map(sources.filter(([entry]) => !continuing.has(entry))), (entry) => ({
        async prepare(runtime, api) {
          await callOnLoad(runtime, api, states.get(entry), 'restore');
          runtime.contributions.check(points, runtime.functions);
          checkConflicts(core.registry, entry, runtime.source);
        },
      }));
      this.#switchTo(new Map(sources.map(([entry]) => [entry, news.get(entry) as Runtime])), shared, states);
    });
  }

  #switchTo(
    news: ReadonlyMap<Entry, Runtime>,
    shared: SharedStore,
    states: ReadonlyMap<Entry, HandedState | undefined>,
  ): void {
    const core = this.#core;
    const olds = this.#olds;
    const continuing = this.#continuing;
    core.checkRunning();
    // An effect may call a plugin as it is applied, which it did not do at this point of the game that was saved.
    const continued = continuing.hasReplayed
      ? [...news].flatMap(([entry, next]) => (continuing.has(entry) ? next : []))
      : [];
    const undisturbed = new Undisturbed(core.effects, continued);
    const pairs = [...news].map(([entry, next]) => [next.effects, olds.get(entry)?.effects] as const);
    OwnEffects.takeOver(pairs, () => {
      for (const { closed } of news.values()) if (closed) throw closed;
      for (const [entry, next] of news) serve(core, entry, next);
    });
    undisturbed.putBack(continued);
    core.shared.swapWith(shared);
    core.keptStates = this.#kept;
    for (const entry of core.registry.order) entry.forgetPast();
    for (const [entry, next] of news) {
      next.setRestoreGroup(undefined);
      if (!continuing.has(entry)) keepUntaken(entry, next, states.get(entry));
      else if (!next.hasHook('onLoad') || !next.hasHook('onSave')) entry.keepUntaken(states.get(entry));
    }
    // What the old code still does, in its last calls and in onUnload, must not reach the restored game.
    for (const [entry, old] of [...olds].reverse()) {
      old.setRestoreGroup({ shared, runtimes: olds });
      const dependents = [...entry.dependents].flatMap(({ runtime }) => runtime.retired ?? []);
      void core.departing(old.retire(dependents));
    }
    continuing.begin();
  }
}

/** Each state is checked in a turn of its own, so that a large save does not hold the host. */
async function check(id: string, state: Encoded): Promise<void> {
  readState(state, quote(id), NO_FINDER);
}

function readShared({ host }: Core, { shared }: SaveFile): SharedStore {
  const store = new SharedStore(host.classes);
  const { set } = store.api();
  for (const [key, bytes] of shared) {
    const value = readState(bytes, 'api.shared', host.classes);
    try {
      set(key, value as never);
    } catch (error) {
      throw badSave('holds what api.shared cannot', error);
    }
  }
  return store;
}
