import { checkOptions, POSITIVE } from '../contract/options.js';
import { PluginError } from '../index.js';
import type { Case } from './conformance-case.js';
import { CASES } from './conformance-cases.js';
import { type ConformanceOptions, Fixture, type Sample } from './conformance-fixture.js';
import { MOD_CASES } from './conformance-mod-cases.js';

export interface ConformanceCase {
  readonly name: string;
  /** The reason why the case does not apply to this manager, or `undefined` if the case applies. */
  readonly skip: string | undefined;
  /** Rejects if the manager does not conform. */
  run(): Promise<void>;
}

const ALL_CASES = [...CASES, ...MOD_CASES];

/** Why a case for managers that opt in does not apply, if it does not. On a worker, native plugins get handles too. */
function unfitFor({ needsHandles }: Case, { optsIn, isolation }: ConformanceOptions): string | undefined {
  if (!optsIn) return 'optsIn is not given';
  const getsHandles = optsIn !== 'native' || (isolation ?? 'none') !== 'none';
  return needsHandles && !getsHandles ? "its plugins share the host's heap" : undefined;
}

/** The cases that every manager should pass, for any test runner to run. */
export function conformanceSuite(options: ConformanceOptions): ConformanceCase[] {
  if (typeof options?.manager !== 'function' || typeof options.sources?.constant !== 'function')
    throw new PluginError(
      'BAD_CONFIG',
      'conformanceSuite lacks its options. Pass { manager: () => …, sources: { constant: (text) => … } }.',
    );
  const anything = (): boolean => true;
  checkOptions("conformanceSuite's ", options, {
    manager: anything,
    sources: anything,
    isolation: anything,
    optsIn: ["'kit', 'border' or 'native'", (way) => ['kit', 'border', 'native'].includes(way)],
    leastMemoryMb: POSITIVE,
    richValues: ["'exact' or 'plain'", (form) => form === 'exact' || form === 'plain'],
    values: (kinds: Sample[]) =>
      Array.isArray(kinds) && kinds.every((kind) => CASES.some(({ sample }) => sample === kind)),
  });
  checkOptions(
    'sources.',
    options.sources,
    Object.fromEntries(ALL_CASES.map(({ needs = 'constant' }) => [needs, anything])),
  );
  const { enforces = [] } = options.manager();
  return ALL_CASES.map((each) => {
    const { name, needs, guarantee, sample, run } = each;
    const isMissing = needs !== undefined && options.sources[needs] === undefined;
    let skip = isMissing ? `sources.${needs} is not given` : undefined;
    if (sample && options.values && !options.values.includes(sample)) skip = `${sample} is not among its values`;
    if (guarantee) skip = enforces.includes(guarantee) ? undefined : `it does not enforce ${guarantee}`;
    if (MOD_CASES.includes(each)) skip = unfitFor(each, options) ?? skip;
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
        const fixture = new Fixture(options);
        await run(fixture, options.sources).finally(() => fixture.end());
      },
    };
  });
}
