// How the build makes plugbay's Lua 5.4 out of the binary in wasmoon. README.md explains each step.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { BINARY, EXPORTS, INITIAL_PAGES } from '../../../build/managers/lua/lua54/binary.js';
import { tuneAndMeter } from '../../../scripts/tuning/index.mjs';
import { startCompiler } from './compiler.mjs';
import { patchLua } from './patches/index.mjs';
import { tuneLua } from './tuning/index.mjs';

let patched;

/** Both the engine and the compiler of the guest's files are made from this. */
function patchedBinary(stock = readFileSync(LUA.path)) {
  patched ??= patchLua(stock);
  return patched;
}

export const LUA = {
  path: createRequire(import.meta.url).resolve(BINARY.file),
  sha256: BINARY.sha256,
  readme: 'managers/lua/lua54/README.md',
  async build(binary) {
    return tuneAndMeter(await patchedBinary(binary), { initialPages: INITIAL_PAGES, exports: EXPORTS, tune: tuneLua });
  },
};

/** Writes `<name>.luac` beside each `<name>.lua`. */
export async function compileLuaFiles(folder) {
  const compile = startCompiler(await patchedBinary());
  for (const name of readdirSync(folder).filter((each) => each.endsWith('.lua')))
    writeFileSync(join(folder, `${name}c`), compile(readFileSync(join(folder, name)), name));
}
