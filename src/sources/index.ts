export { type InstallResult, installFromConfig } from './install.js';
export { loadFromConfig } from './load.js';
export type { SourceOptions } from './options.js';
export { pushBundle } from './push.js';
