import assert from 'node:assert/strict';
import { type ErrorCode, PluginError } from '../index.js';
import type { ConformanceSources, Fixture, Sample } from './conformance-fixture.js';

export interface Case {
  readonly name: string;
  readonly needs?: keyof ConformanceSources;
  readonly guarantee?: 'time' | 'memory';
  readonly sample?: Sample;
  /** Whether it is only for plugins that get handles, and not the host's objects themselves. */
  readonly needsHandles?: boolean;
  run(fixture: Fixture, sources: ConformanceSources): Promise<void>;
}

/** The `PluginError` that `work` rejects with. */
export async function failure(work: Promise<unknown>, code?: ErrorCode): Promise<PluginError> {
  const error = await work.then(
    () => assert.fail(`It should have failed${code ? ` with ${code}` : ''}, and did not.`),
    (thrown: unknown) => thrown,
  );
  assert.ok(error instanceof PluginError, `It failed with something other than a PluginError: ${error}`);
  if (code)
    assert.equal(error.code, code, `It should have failed with ${code}, not with ${error.code}: ${error.message}`);
  return error;
}
