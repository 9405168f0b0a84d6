// How the build makes plugbay's Lua 5.4 out of the binary in wasmoon. README.md explains each step.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { LuaFactory } from 'wasmoon';
import { BINARY, EXPORTS, INITIAL_PAGES } from '../../../build/managers/lua/lua54/binary.js';
import { tuneAndMeter } from '../../../scripts/tuning/index.mjs';
import { patchLua } from './patches/index.mjs';
import { tuneLua } from './tuning/index.mjs';

export const LUA = {
  path: createRequire(import.meta.url).resolve(BINARY.file),
  sha256: BINARY.sha256,
  readme: 'managers/lua/lua54/README.md',
  async build(binary) {
    return tuneAndMeter(await patchLua(binary), { initialPages: INITIAL_PAGES, exports: EXPORTS, tune: tuneLua });
  },
};

/** Writes `<name>.luac` beside each `<name>.lua`. */
export async function compileLuaFiles(folder) {
  const engine = await new LuaFactory().createEngine();
  // In hexadecimal, because wasmoon cuts a string at its first zero byte.
  const compile = await engine.doString(`return function(source)
    -- Without lines and names of variables, which every plugin would hold. The 33rd byte stands for the chunk's name.
    local dump, name = string.dump(assert(load(source)), true), "=plugbay"
    return ((dump:sub(1, 32) .. string.char(0x81 + #name) .. name .. dump:sub(34)):gsub(".", function(byte) return ("%02x"):format(byte:byte()) end))
  end`);
  for (const name of readdirSync(folder).filter((each) => each.endsWith('.lua')))
    writeFileSync(join(folder, `${name}c`), compile(readFileSync(join(folder, name), 'utf8')), 'hex');
}
