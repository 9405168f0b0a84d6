// What the built-in managers are made of, for managers that run untrusted code of their own kind.

export type { DebugFrame, Debuggee, DebugListener, DebugVariable, Traps } from '../contract/debug.js';
export type { Frame } from '../contract/profile.js';
export { plainType } from '../contract/values/checks.js';
export { Exact, eachMember, fromMembers, type HostClass, type Kind } from '../contract/values/kinds.js';
export { StateWalk } from '../contract/values/state-walk.js';
export { isPromise, setKey, ValueWalk } from '../contract/values/values.js';
export { runBounded } from '../platform/time/bounded.js';
export { HostErrors } from './host-errors.js';
export { Guest } from './instance/guest.js';
export { nativeFunction } from './instance/native-function.js';
export { compileMetered, type MeteredModule, Sandbox, type Snapshot } from './instance/sandbox.js';
export { type StackReader, StackWalk } from './instance/stack.js';
export type { Engine } from './kit/engine.js';
export { EngineKit } from './kit/kit.js';
export type { GuestClass, HostOperation, NumberedOperation } from './kit/operations.js';
export { Border, type HostNames } from './legacy/border.js';
export { API_OPERATIONS, Bridge, type Operation } from './legacy/bridge.js';
export { stateNotes } from './legacy/state-notes.js';
export type { FunctionType } from './metering/sections.js';
export { nativeContext } from './native-context.js';
export type { GuestFunction, Handle } from './references/handle-table.js';
