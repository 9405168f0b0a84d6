export { type ConformanceOptions, type ConformanceSources, conformanceSuite } from './conformance.js';
export { makeBundle } from './make-bundle.js';
export { type TestedPlugin, type TestOptions, testPlugin } from './test-plugin.js';
