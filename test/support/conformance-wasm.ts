// The plugins that the conformance suite asks for, in WebAssembly.
import loadWabt from 'wabt';
import { extismEcho } from '../../bench/support.mjs';

const wabt = await loadWabt();
export const wasm = (body) => wabt.parseWat('a.wat', `(module ${body})`).toBinary({}).buffer;
const extism = (name, type) => `(import "extism:host/env" "${name}" (func $${name} ${type}))`;
const store = (text) =>
  `(local.set 0 (call $alloc (i64.const ${text.length})))
   ${[...text].map((letter, at) => `(call $store_u8 (i64.add (local.get 0) (i64.const ${at})) (i32.const ${letter.charCodeAt(0)}))`).join('')}`;
const BLOCKS = `${extism('alloc', '(param i64) (result i64)')} ${extism('store_u8', '(param i64 i32)')}`;
export const WASM = {
  constant: (text) =>
    wasm(`${BLOCKS} ${extism('output_set', '(param i64 i64)')}
      (func (export "get") (local i64) ${store(text)} (call $output_set (local.get 0) (i64.const ${text.length})))`),
  echo: await extismEcho(),
  fails: wasm(`${BLOCKS} ${extism('error_set', '(param i64)')}
    (func (export "fail") (local i64) ${store('boom')} (call $error_set (local.get 0))) (func (export "ok"))`),
  broken: '\0asm damaged',
  counter: wasm(`(global $n (mut i32) (i32.const 0)) (func (export "on_load") (param i32) (global.set $n (local.get 0)))
    (func (export "on_save") (result i32) (global.get $n))
    (func (export "count") (result i32) (global.set $n (i32.add (global.get $n) (i32.const 1))) (global.get $n))`),
  spins: wasm('(func (export "spin") (loop (br 0)))'),
  hoards: wasm('(memory 1) (func (export "hoard") (loop (drop (memory.grow (i32.const 16))) (br 0)))'),
};
