// What the built-in managers are made of, for managers that run untrusted code of their own kind.
export { runBounded } from '../contract/bounded.js';
export { plainType } from '../contract/checks.js';
export { isPromise, setKey, stateNotes, ValueWalk } from '../contract/values.js';
export { API_OPERATIONS, asText, Bridge, checkArgumentCount, MAX_ARGUMENTS, type Operation } from './bridge.js';
export { standardOffset, Tm, writeTm } from './calendar.js';
export { Guest, UNLIMITED } from './guest.js';
export { HostErrors } from './host-errors.js';
export { nativeFunction } from './native-function.js';
export { Output } from './output.js';
export { compileMetered, guardImports, type MeteredModule, Sandbox, type Snapshot } from './sandbox.js';
export type { FunctionType } from './sections.js';
