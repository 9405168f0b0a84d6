export { installFromConfig, loadFromConfig, type SourceOptions } from './install.js';
export { pushBundle } from './push.js';
