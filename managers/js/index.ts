import { warningsFor } from '../../src/contract/options.js';
import {
  type Bundle,
  type BundleFiles,
  findMainFile,
  type LoadContext,
  type Manager,
  type PluginError,
  type PluginInstance,
  type WorkerSetup,
} from '../../src/index.js';
import { assetUrl, bringIn } from '../../src/platform/package.js';
import { engineForWorker } from '../shared/engines.js';
import { asOptions, type HostCode, type HostCodeOptions, readHostCode } from '../shared/host-code.js';
import { hostCodeDigest } from '../shared/images.js';
import { checkModules } from './check.js';
import { loadEngine, type StartEngine } from './engine/engine.js';
import { MAIN_ENDINGS, Modules } from './modules/modules.js';
import { prepareParsers } from './modules/parse.js';
import { JsPlugin } from './plugin.js';

/** The engine is set up once in a process. */
let startEngine: StartEngine | undefined;

export type JsManagerOptions = HostCodeOptions;

/** Runs `.js` bundles in QuickJS, each in an engine instance of its own. */
export class JsManager implements Manager {
  readonly format = 'js';
  readonly enforces: NonNullable<Manager['enforces']> = ['sandbox', 'time', 'memory'];
  readonly globals: readonly string[] = (
    'AggregateError Array ArrayBuffer BigInt BigInt64Array BigUint64Array Boolean DOMException DataView Date Error EvalError ' +
    'FinalizationRegistry Float16Array Float32Array Float64Array Function Infinity Int16Array Int32Array Int8Array InternalError ' +
    'Iterator JSON Map Math NaN Number Object Promise Proxy RangeError ReferenceError Reflect RegExp Set SharedArrayBuffer String ' +
    'Symbol SyntaxError TextDecoder TextEncoder TypeError URIError Uint16Array Uint32Array Uint8Array Uint8ClampedArray WeakMap ' +
    'WeakRef WeakSet api atob btoa clearInterval clearTimeout console decodeURI decodeURIComponent encodeURI encodeURIComponent ' +
    'escape eval globalThis isFinite isNaN parseFloat parseInt performance queueMicrotask setInterval setTimeout structuredClone ' +
    'undefined unescape'
  ).split(' ');
  /** @internal */
  readonly optionWarnings: readonly string[];
  readonly #hostCode: HostCode;
  #optionsDigest: string | undefined;

  constructor(options: JsManagerOptions = {}) {
    this.optionWarnings = warningsFor('JsManager', options, { modules: true, prelude: true });
    this.#hostCode = readHostCode('JsManager', options);
  }

  supports(): ReturnType<NonNullable<Manager['supports']>> {
    return ['fuel', 'deterministic'];
  }

  async prepare(_bundle?: Bundle, contents?: Pick<LoadContext, 'files'>): Promise<undefined> {
    await Promise.all([bringIn(() => import('embedded:quickjs')), this.#prepareParsers(contents?.files)]);
    startEngine ??= loadEngine();
  }

  /** @internal */
  checkStart(source: Pick<LoadContext, 'manifest' | 'files'>): void {
    findMainFile(source, MAIN_ENDINGS);
  }

  async imageKey(): Promise<string> {
    if (!startEngine) await this.prepare();
    this.#optionsDigest ??= hostCodeDigest(this.#hostCode);
    return `${startEngine?.build()} ${this.#optionsDigest}`;
  }

  async check({ manifest, files }: Pick<LoadContext, 'manifest' | 'files'>): Promise<PluginError[]> {
    await this.#prepareParsers(files);
    return checkModules(
      new Modules(files, this.#hostCode, () => files),
      findMainFile({ manifest, files }, MAIN_ENDINGS),
    );
  }

  worker({ isolation }: { bundle?: Bundle; isolation?: string } = {}): WorkerSetup {
    return {
      module: assetUrl('js-worker.js'),
      data: { compiled: engineForWorker('quickjs', isolation), code: asOptions(this.#hostCode) },
    };
  }

  loadPlugin(context: LoadContext): PluginInstance | Promise<PluginInstance> {
    // A manager that wraps this one may not have passed `prepare` on.
    if (!startEngine) return this.prepare(context.bundle, context).then(() => this.loadPlugin(context));
    const engine = startEngine;
    const start = (): PluginInstance | Promise<PluginInstance> => new JsPlugin(context, engine, this.#hostCode).start();
    const urlParser = context.seed === undefined ? undefined : bringIn(() => import('embedded:url'));
    return urlParser ? urlParser.then(start) : start();
  }

  #prepareParsers(files: BundleFiles | undefined): Promise<void> {
    const { modules } = this.#hostCode;
    return prepareParsers(
      () => [...(files?.list() ?? []), ...modules.keys()],
      (path) => modules.get(path) ?? files?.readText(path) ?? '',
    );
  }
}
