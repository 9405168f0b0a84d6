// Compiles the guest's Lua files during the build. It runs the patched binary, because the stock compiler has faults.
import { Status } from '../../../build/managers/lua/lua54/binary.js';

const LONG_JUMP = Symbol('longjmp');
const POINTER_SIZE = 4;
const TOP = -1;

/** The bytecode has no lines or names of variables, which every plugin would hold. It keeps a name for the chunk. */
const COMPILE = `local source, file = ...
  local dump = string.dump(assert(load(source, "@" .. file)), true)
  -- The header has 32 bytes, and the next one stands for the missing name. A name starts with its length.
  local name = "=plugbay"
  return dump:sub(1, 32) .. string.char(0x81 + #name) .. name .. dump:sub(34)`;

function instantiate(binary) {
  const module = new WebAssembly.Module(binary);
  const imports = { env: {}, wasi_snapshot_preview1: {} };
  // The compiler needs no clock, file or environment, and no more memory than the binary starts with.
  for (const each of WebAssembly.Module.imports(module)) imports[each.module][each.name] = () => 0;
  imports.env._emscripten_throw_longjmp = () => {
    throw LONG_JUMP;
  };
  imports.env.invoke_vii = (pointer, L, data) => {
    try {
      exports.__indirect_function_table.get(pointer)(L, data);
    } catch (error) {
      if (error !== LONG_JUMP) throw error;
    }
  };
  const { exports } = new WebAssembly.Instance(module, imports);
  exports.__wasm_call_ctors();
  return exports;
}

/** Gives a function that turns the source of a file into bytecode. */
export function startCompiler(binary) {
  const lua = instantiate(binary);
  const memory = Buffer.from(lua.memory.buffer);
  const copyIn = (content) => {
    const bytes = Buffer.from(content);
    const address = lua.malloc(bytes.length);
    bytes.copy(memory, address);
    return [address, bytes.length];
  };
  const lengthAddress = lua.malloc(POINTER_SIZE);
  const L = lua.luaL_newstate();
  lua.luaL_openlibs(L);
  return (source, file) => {
    lua.luaL_loadbufferx(L, ...copyIn(COMPILE), 0, 0);
    lua.lua_pushlstring(L, ...copyIn(source));
    lua.lua_pushlstring(L, ...copyIn(file));
    const status = lua.lua_pcallk(L, 2, 1, 0, 0, 0);
    const start = lua.lua_tolstring(L, TOP, lengthAddress);
    const result = Buffer.from(memory.subarray(start, start + memory.readUInt32LE(lengthAddress)));
    if (status !== Status.ok) throw new Error(`${file} does not compile: ${result}`);
    return result;
  };
}
