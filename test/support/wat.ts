import loadWabt from 'wabt';

const wabt = await loadWabt();

/** A plugin for `createHost`'s `load` and `write`, from WebAssembly's text format. */
export const watPlugin = (text) => ({
  format: 'wasm',
  files: { 'main.wasm': wabt.parseWat('test.wat', text).toBinary({}).buffer },
});
