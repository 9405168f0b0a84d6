import {
  type Call,
  type InstanceCopy,
  type InstanceImage,
  type LoadContext,
  PluginError,
  type PluginInstance,
} from '../../src/index.js';
import { EngineKit, type FunctionType, type MeteredModule, type Snapshot } from '../../src/sandbox/index.js';
import { captureFields, type Fields, NO_SCOPE, noImage, readFields, writeFields } from '../shared/images.js';
import { assemblyScriptImport } from './assemblyscript.js';
import { Clocks } from './clocks.js';
import { Extism } from './extism.js';
import { fromNumberType, plainImport, toNumberType } from './host-calls.js';
import { type Imports, Instance } from './instance.js';
import { Wasi } from './wasi/wasi.js';

const SET_UP = ['_initialize', '__wasm_call_ctors', 'hs_init'];
const HOOK = /^on(?:_(load|unload|save|health|config)|(Load|Unload|Save|Health|Config))$/;

/** Instantiates a module, runs what sets it up, and gives its exports. */
export function startPlugin(context: LoadContext, compiled: MeteredModule): PluginInstance {
  const uses = (prefix: string): boolean => compiled.imports.some(({ module }) => module.startsWith(prefix));
  const own = (): Instance => instance;
  const extism = uses('extism:host/') ? new Extism(context, own, EngineKit.forData(context)) : undefined;
  const clocks = new Clocks(context, own);
  const wasi = uses('wasi_snapshot_preview1') ? new Wasi(context, own, clocks) : undefined;
  const provide = (module: string, name: string, type: FunctionType): Imports[string] | undefined => {
    if (module === 'extism:host/env')
      return extism && Object.hasOwn(extism.imports, name) ? extism.imports[name] : undefined;
    if (module === 'extism:host/user') return extism?.hostFunction(name, type);
    if (module === 'wasi_snapshot_preview1') return wasi?.import(name);
    if (module === 'env')
      return plainImport(context, own, name, type.outputs) ?? assemblyScriptImport(context, own, clocks, name, type);
    const whole = `${module}.${name}`;
    return extism ? extism.hostFunction(whole, type) : plainImport(context, own, whole, type.outputs);
  };
  const instance: Instance = new Instance(compiled, provide, context.limits.memoryMb);
  instance.keepTo(context);

  const run = (call: Call, work: () => unknown): unknown =>
    instance.invoke(call, () => {
      try {
        return work();
      } finally {
        if (!instance.fault) wasi?.files.flush();
      }
    });

  const { writtenGlobals = 0 } = compiled;
  const start = context.usesImages ? instance.snapshot(0, 0) : undefined;
  /** All that is kept for the module outside its memory, apart from its files. */
  const fields: Fields = { ...instance.globalFields(writtenGlobals), ...extism?.fields, ...clocks.fields };

  const setUp = (): void => {
    instance.start();
    const has = (name: string): boolean => compiled.functions.has(name);
    // `_initialize` runs the constructors itself.
    for (const name of SET_UP.filter((each) => has(each) && !(each === '__wasm_call_ctors' && has('_initialize')))) {
      const zeros = compiled.functions.get(name)?.inputs.map((type) => (type === 'i64' ? 0n : 0));
      instance.callExport(instance.exports[name], zeros);
    }
  };
  if (context.image) {
    instance.readImage(context.image.memory, start as Snapshot);
    readFields({ ...fields, ...instance.fields }, context.image.data, NO_SCOPE);
    extism?.chargeForVars();
  } else run(context.call, setUp);

  const functions: PluginInstance['functions'] = Object.create(null);
  for (const [name, type] of compiled.functions) {
    if (SET_UP.includes(name) || [...type.inputs, ...type.outputs].some((each) => each === 'v128' || each === 'ref'))
      continue;
    const code = instance.exports[name];
    const takesPayload = extism && type.inputs.length === 0 && ['', 'i32'].includes(type.outputs.join());
    const perform = (call: Call, args: readonly unknown[]): unknown =>
      run(call, () =>
        takesPayload && call.signature.extism !== 'plain'
          ? extism.run(call, name, code, args)
          : callPlain(instance, name, code, type, args),
      );
    const hook = HOOK.exec(name)?.slice(1).join('').toLowerCase();
    if (!hook) {
      functions[name] = function (...args) {
        return perform(this, args);
      };
      continue;
    }
    functions[`on${hook[0].toUpperCase()}${hook.slice(1)}`] = function (first, state) {
      const given = hook === 'load' ? state : first;
      // A plain module's state is its numbers, which start as zeros.
      const numbers = type.inputs.map((_, index) => (hook === 'load' ? ([state].flat()[index] ?? 0) : 0));
      const result = perform(this, takesPayload ? [given] : numbers);
      return hook === 'health' ? result !== (takesPayload ? 'false' : 0) : result;
    };
  }
  const checkpoint = (): InstanceCopy => {
    const globals = instance.globalValues(writtenGlobals).map((value) => (typeof value === 'function' ? '' : value));
    const others = [globals.join(), ...(extism?.vars ?? []), ...(clocks.aheadNs ? [String(clocks.aheadNs)] : [])];
    const copy = instance.copyMemory([captureFields(fields), wasi?.files.capture() ?? []].flat());
    return { ...copy, contents: () => [...copy.contents(), ...others] };
  };
  const image = (): InstanceImage => {
    if (wasi?.files.isInUse) noImage('it has a file or a folder open');
    const data = writeFields({ ...fields, ...instance.fields }, NO_SCOPE);
    return { memory: instance.writeImage(start as Snapshot), data };
  };
  return {
    functions,
    memory: () => instance.memoryInUse,
    lendMemory: instance.lendMemory,
    ...(compiled.writtenGlobals !== undefined && { checkpoint, image }),
  };
}

function callPlain(
  instance: Instance,
  name: string,
  code: (...args: unknown[]) => unknown,
  { inputs }: FunctionType,
  args: readonly unknown[],
): unknown {
  if (args.length !== inputs.length) {
    throw new PluginError(
      'BAD_VALUE',
      `${name} takes ${inputs.length} argument(s), but was given ${args.length}. Pass one number for each of (${inputs.join(', ')}).`,
    );
  }
  const result = instance.callExport(
    code,
    inputs.map((type, index) => toNumberType(args[index], type, `argument ${index + 1} of ${name}`)),
  );
  return fromNumberType(result, instance.call.signature.output);
}
