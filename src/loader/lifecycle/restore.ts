import { OwnEffects } from '../../api/own-effects.js';
import { SharedStore } from '../../api/shared.js';
import type { Source } from '../../bundle/source.js';
import { isVersion } from '../../bundle/versions.js';
import type { Bundle } from '../../contract/bundle.js';
import { quote } from '../../contract/text.js';
import { badSave, type Encoded } from '../../saves/bytes.js';
import { NO_FINDER, readState } from '../../saves/read-state.js';
import type { SaveFile } from '../../saves/save-file.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry, HandedState } from '../catalogue/entry.js';
import { KeptStates } from '../catalogue/kept-states.js';
import { checkConflicts } from './conflicts.js';
import type { Core } from './core.js';
import { callOnLoad, keepUntaken } from './hand-over.js';
import { serve } from './load.js';
import { start } from './start.js';

export interface RestoreResult {
  /** The plugins that the save had a state for. */
  readonly restored: Bundle[];
  /** The plugins that started without a state. */
  readonly fresh: Bundle[];
  /** The states in the save whose plugins are not loaded. The loader keeps each state until its plugin loads. */
  readonly missing: { readonly id: string; readonly version: string }[];
}

/** Starts every loaded plugin afresh, apart from the old ones, and then switches all of them over. Call it from `core.alone`. */
export async function restore(core: Core, file: SaveFile): Promise<RestoreResult> {
  const { registry, host } = core;
  const olds = new Map(registry.order.flatMap((entry) => (entry.runtime ? [[entry, entry.runtime] as const] : [])));
  // A plugin that a loaded one requires starts too, if it has been stopped.
  const needed = new Set(olds.keys());
  for (const entry of needed)
    for (const dependency of registry.edgesOf(entry.registration, entry.linksOf()).required)
      if (dependency.source) needed.add(dependency);
  const entries = registry.order.filter((entry) => needed.has(entry));
  const sources = new Map(entries.map((entry) => [entry, entry.source as Source]));
  if (!file.states.every(({ version }) => isVersion(version))) throw badSave('names a version that is none');
  const kept = new KeptStates(file.states);
  const claims = kept.handOut(entries);
  const missing = kept.besides(claims.values());
  for (const { id, state } of missing) await new Promise((done) => core.pacer.run(() => done(check(id, state))));
  const states = new Map<Entry, HandedState>();
  for (const [entry, { id, version, state }] of claims)
    states.set(entry, { value: readState(state, id, host.classes), version, reason: 'restore' });
  const shared = readShared(core, file);

  const news = new Map<Entry, Runtime>();
  await startTogether(core, sources, states, { shared, runtimes: news }, () => {
    core.checkRunning();
    const pairs = [...news].map(([entry, next]) => [next.effects, olds.get(entry)?.effects] as const);
    OwnEffects.takeOver(pairs, () => {
      for (const { closed } of news.values()) if (closed) throw closed;
      for (const [entry, next] of news) serve(core, entry, next);
    });
    core.shared.swapWith(shared);
    core.keptStates = kept;
    for (const entry of registry.order) entry.forgetPast();
    for (const [entry, next] of news) {
      next.setRestoreGroup(undefined);
      keepUntaken(entry, next, states.get(entry));
    }
    // What the old code still does, in its last calls and in onUnload, must not reach the restored game.
    for (const [entry, old] of [...olds].reverse()) {
      old.setRestoreGroup({ shared, runtimes: olds });
      const dependents = [...entry.dependents].flatMap(({ runtime }) => runtime.retired ?? []);
      void core.departing(old.retire(dependents));
    }
  });
  if ([...olds.values()].every(({ waiting }) => waiting.size === 0))
    await Promise.all([...olds.values()].map(({ retired }) => retired));
  for (const entry of entries) {
    const { bundle } = entry;
    if (olds.has(entry)) core.notices.send('reload', { bundle, previous: bundle });
    else core.notices.send('load', { bundle });
  }
  return {
    restored: entries.flatMap((entry) => (claims.has(entry) ? entry.bundle : [])),
    fresh: entries.flatMap((entry) => (claims.has(entry) ? [] : entry.bundle)),
    missing: missing.map(({ id, version }) => ({ id, version })),
  };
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

/** Runs their code in turn, and then `commit`. If anything fails, nothing of the new runtimes remains. */
async function startTogether(
  core: Core,
  sources: ReadonlyMap<Entry, Source>,
  states: ReadonlyMap<Entry, HandedState>,
  restoreGroup: { shared: SharedStore; runtimes: Map<Entry, Runtime> },
  commit: () => void,
): Promise<void> {
  const strayed = await Promise.all([...sources.values()].map((source) => core.reader.hasStrayed(source)));
  const starts: Promise<void>[] = [];
  const started: Runtime[] = [];
  let decide!: (outcome: Promise<void>) => void;
  const verdict = new Promise<void>((resolve) => {
    decide = resolve;
  });
  let turn: Promise<unknown> = Promise.resolve();
  for (const [index, [entry, source]] of [...sources].entries()) {
    const earlier = turn;
    // A page may have no room for a second memory for each plugin.
    const lending = earlier.then(() => entry.runtime?.instance?.lendMemory?.());
    const ready = new Promise<void>((isReady, fail) => {
      const starting = start(core, entry, source, {
        ...{ restoreGroup, turn: lending, isReload: true, ignoresDisk: strayed[index] },
        async finish(runtime, api) {
          await callOnLoad(runtime, api, states.get(entry), 'restore');
          runtime.contributions.check(core.host.points, runtime.functions);
          checkConflicts(core.registry, entry, source);
          started.push(runtime);
          isReady();
          await verdict;
        },
      });
      starts.push(starting.catch(fail));
    });
    // The first failure in plugin order is the one to report.
    turn = lending.then((withdraw) => ready.finally(withdraw));
    ready.catch(() => {});
  }
  decide(turn.then(commit).catch((error) => retireAll(started).then(() => Promise.reject(error))));
  await Promise.allSettled([verdict, ...starts]);
  await verdict;
}

async function retireAll(runtimes: readonly Runtime[]): Promise<void> {
  for (const runtime of runtimes.toReversed()) await runtime.retire();
}
