/// <reference lib="esnext.disposable" preserve="true" />

export type { ExtensionPointDefinition } from './api/contributions.js';
export type { LogRecord } from './api/log.js';
export { findMainFile } from './bundle/main-file.js';
export { parseBundleName } from './bundle/name.js';
export type { BytesBundle, MemoryBundle } from './bundle/open/memory.js';
export { type BundlePath, type OpenedBundle, openBundle } from './bundle/open/opened-bundle.js';
export { readBundleFiles } from './bundle/open/read-files.js';
export { packBundle, unpackBundle } from './bundle/pack/pack.js';
export type { FetchOptions, FetchResult, LogLevel, PluginApi } from './contract/api.js';
export { Bundle, type BundleFiles, type Manifest } from './contract/bundle.js';
export { type ErrorCode, type ErrorDetails, PluginError, type SourceLocation } from './contract/errors.js';
export { defineEvent, type EventDefinition, type EventOptions } from './contract/event.js';
export type {
  Call,
  Guarantee,
  InstanceCopy,
  InstanceImage,
  Limits,
  LoadContext,
  Manager,
  Outcome,
  PluginInstance,
  WorkerSetup,
} from './contract/manager.js';
export type { CpuProfile } from './contract/profile.js';
export type { Answer, RequestSignature } from './contract/request.js';
export { type CallOptions, defineRequest, type Request } from './contract/request.js';
export { dictionary, fn, list, oneOf, optional, record } from './contract/values/composites.js';
export { live } from './contract/values/live.js';
export type { Callback, Infer, Signature, Type } from './contract/values/types.js';
export type { Value } from './contract/values/values.js';
export { DataManager } from './loader/catalogue/data-manager.js';
export type { PluginState } from './loader/catalogue/entry.js';
export type { PluginInfo, PluginStats } from './loader/catalogue/plugin.js';
export { Plugin } from './loader/catalogue/plugin.js';
export type { LoaderOptions, PluginOptions } from './loader/catalogue/settings.js';
export type { LayeredFiles } from './loader/facade/layered-files.js';
export { SimpleLoader } from './loader/facade/simple-loader.js';
export type { LoadResult } from './loader/lifecycle/batch.js';
export type { Checkpoint } from './loader/lifecycle/checkpoint.js';
export type { LoadOptions } from './loader/lifecycle/load-from-save.js';
export type { LoadPlan, LoadProblem } from './loader/lifecycle/plan.js';
export type { RestoreOptions, RestoreResult } from './loader/lifecycle/restore.js';
export type { SaveOptions, SaveResult } from './loader/lifecycle/save.js';
export type { CollectOptions, EmitOptions } from './loader/services/events.js';
export type { ClassOptions, HostCall, LoaderContext } from './loader/services/host-context.js';
export type { LoaderEvents } from './loader/services/notices.js';
export type { Clock } from './platform/time/timers.js';
export { inspectSave, type SavedPlugin } from './saves/inspect-save.js';
