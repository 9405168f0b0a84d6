import type { SharedStore } from '../../api/shared.js';
import type { Source } from '../../bundle/source.js';
import type { PluginApi } from '../../contract/api.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Core } from './core.js';
import { type StartPlan, start } from './start.js';

/** How one plugin of a restore starts. */
export interface Beginning extends Pick<StartPlan, 'openImage'> {
  /** Runs when its engine is up. */
  prepare(runtime: Runtime, api: PluginApi): unknown;
}

/** Starts plugins in turn. Rejects with the first failure in plugin order. */
type StartAll = (sources: ReadonlyMap<Entry, Source>, beginningOf: (entry: Entry) => Beginning) => Promise<void>;

/** Runs `work`, which starts plugins and then puts them into service. If it fails, nothing of the new runtimes remains. */
export async function startTogether(
  core: Core,
  restoreGroup: { shared: SharedStore; runtimes: Map<Entry, Runtime> },
  work: (startAll: StartAll) => Promise<void>,
): Promise<void> {
  const starts: Promise<void>[] = [];
  /** Those whose `onLoad` has run, and that are owed an `onUnload`. */
  const loaded: Runtime[] = [];
  let decide!: (outcome: Promise<void>) => void;
  const verdict = new Promise<void>((resolve) => {
    decide = resolve;
  });
  const startAll: StartAll = async (sources, beginningOf) => {
    const strayed = await Promise.all([...sources.values()].map((source) => core.reader.hasStrayed(source)));
    let turn: Promise<unknown> = Promise.resolve();
    for (const [index, [entry, source]] of [...sources].entries()) {
      const { openImage, prepare } = beginningOf(entry);
      // A page may have no room for a second memory for each plugin.
      const lending = turn.then(() => entry.runtime?.instance?.lendMemory?.());
      const ready = new Promise<void>((isReady, fail) => {
        const starting = start(core, entry, source, {
          ...{ restoreGroup, turn: lending, isReload: true, ignoresDisk: strayed[index], openImage },
          async finish(runtime, api) {
            await prepare(runtime, api);
            if (!openImage) loaded.push(runtime);
            isReady();
            await verdict;
          },
        });
        starts.push(starting.catch(fail));
      });
      turn = lending.then((withdraw) => ready.finally(withdraw));
      ready.catch(() => {});
    }
    await turn;
  };
  decide(work(startAll).catch((error) => retireAll(loaded).then(() => Promise.reject(error))));
  await Promise.allSettled([verdict]);
  await Promise.allSettled(starts);
  await verdict;
}

async function retireAll(runtimes: readonly Runtime[]): Promise<void> {
  for (const runtime of runtimes.toReversed()) await runtime.retire();
}
