import { BaseSequencer } from 'vitest/node';

/** Without times from an earlier run, Vitest starts the largest files first. These are small and slow. */
const SLOW =
  /\/test\/(package|tutorials|testing\/conformance|anywhere\/servers|mods\/mixed|examples\/[\w-]+|sandbox\/runaways)\.test/;

/** Starts the slow files first, so that no core is idle while the last of them ends. */
export class SlowFirstSequencer extends BaseSequencer {
  async sort(files) {
    const isSlow = ({ moduleId }) => Number(SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}
