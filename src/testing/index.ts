export type { ConformanceCase } from './conformance.js';
export { conformanceSuite } from './conformance.js';
export type { ConformanceOptions, ConformanceSources } from './conformance-fixture.js';
export { makeBundle } from './make-bundle.js';
export { type TestedPlugin, type TestOptions, testPlugin } from './test-plugin.js';
