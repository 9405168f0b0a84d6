import { checkMayCompile } from '../../src/platform/machine.js';
import { readAsset } from '../../src/platform/package.js';

const compiled = new Map<string, WebAssembly.Module>();

/**
 * One of the engines that the build has metered, compiled once in a process. A worker thread is `given` it.
 * V8 compiles each function at its first call, so this is quick. Awaiting `WebAssembly.compile` is not: with
 * nothing else to wait for, Node holds the next file read back until V8 has optimized whatever ran meanwhile.
 */
export function engineModule(name: 'lua' | 'quickjs', given?: WebAssembly.Module): WebAssembly.Module {
  if (compiled.size === 0) checkMayCompile();
  const module =
    compiled.get(name) ?? given ?? new WebAssembly.Module(readAsset(`engines/${name}.wasm`) as BufferSource);
  compiled.set(name, module);
  return module;
}

/** The engine for a worker, unless that is a process, which cannot be sent one and compiles its own. */
export function engineForWorker(name: 'lua' | 'quickjs', isolation?: string): WebAssembly.Module | undefined {
  return isolation === 'process' ? undefined : engineModule(name);
}
