// How the build makes plugbay's QuickJS out of the binary in quickjs-emscripten. README.md explains each step.
import { createRequire } from 'node:module';
import { BINARY, EXPORTS, INITIAL_PAGES } from '../../../build/managers/js/quickjs/binary.js';
import { tuneAndMeter } from '../../../scripts/tuning/index.mjs';
import { patchQuickJs } from './patches/index.mjs';
import { tuneQuickJs } from './tuning/index.mjs';

const require = createRequire(import.meta.url);

export const QUICKJS = {
  path: createRequire(require.resolve('quickjs-emscripten')).resolve(BINARY.file),
  sha256: BINARY.sha256,
  readme: 'managers/js/quickjs/README.md',
  build(binary) {
    return tuneAndMeter(binary, {
      initialPages: INITIAL_PAGES,
      exports: Object.values(EXPORTS),
      patch: patchQuickJs,
      tune: tuneQuickJs,
    });
  },
};
