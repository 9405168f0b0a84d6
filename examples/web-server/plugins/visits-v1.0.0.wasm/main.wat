;; The source of main.wasm: npx wat2wasm main.wat
;; It is an Extism plugin, written by hand. A kit for Rust, Go or AssemblyScript hides all of this.
(module
  (import "extism:host/env" "alloc" (func $alloc (param i64) (result i64)))
  (import "extism:host/env" "store_u8" (func $store (param i64 i32)))
  (import "extism:host/env" "output_set" (func $output (param i64 i64)))
  (import "extism:host/user" "plugbay_contribute" (func $contribute (param i64 i64)))
  (memory (export "memory") 1)
  (data (i32.const 0) "routes")
  (data (i32.const 16) "{\"path\":\"/\",\"handler\":\"visit\",\"summary\":\"Count a visit\"}")
  (data (i32.const 128) "{\"body\":{\"visits\":          }}")
  (global $visits (mut i32) (i32.const 0))

  ;; Copies text to where the host can read it.
  (func $share (param $from i32) (param $length i32) (result i64) (local $block i64)
    (local.set $block (call $alloc (i64.extend_i32_u (local.get $length))))
    (loop $next
      (local.set $length (i32.sub (local.get $length) (i32.const 1)))
      (call $store
        (i64.add (local.get $block) (i64.extend_i32_u (local.get $length)))
        (i32.load8_u (i32.add (local.get $from) (local.get $length))))
      (br_if $next (local.get $length)))
    (local.get $block))

  (func (export "on_load")
    (call $contribute (call $share (i32.const 0) (i32.const 6)) (call $share (i32.const 16) (i32.const 56))))

  ;; Writes the count into the gap in the answer, last digit first.
  (func (export "visit") (local $rest i32) (local $at i32)
    (global.set $visits (local.tee $rest (i32.add (global.get $visits) (i32.const 1))))
    (local.set $at (i32.const 155))
    (loop $next
      (i32.store8 (local.get $at) (i32.add (i32.const 48) (i32.rem_u (local.get $rest) (i32.const 10))))
      (local.set $at (i32.sub (local.get $at) (i32.const 1)))
      (br_if $next (local.tee $rest (i32.div_u (local.get $rest) (i32.const 10)))))
    (call $output (call $share (i32.const 128) (i32.const 30)) (i64.const 30))))
