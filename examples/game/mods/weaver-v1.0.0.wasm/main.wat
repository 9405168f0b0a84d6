;; The source of main.wasm: npx wat2wasm main.wat
;; Weaves toward the nearest gem, and fires straight ahead.
(module
  (import "env" "angle" (func $angle (param f64 f64) (result f64)))
  (import "env" "fire" (func $fire (param f64)))
  (global $ticks (mut i32) (i32.const 0))

  (func (export "color") (result i32) (i32.const 0x38bdf8))

  (func (export "steer") (param $x f64) (param $y f64) (param $gem_x f64) (param $gem_y f64) (param f64 f64) (result f64)
    (local $ahead f64)
    (global.set $ticks (i32.add (global.get $ticks) (i32.const 1)))
    (call $fire (local.tee $ahead
      (call $angle (f64.sub (local.get $gem_x) (local.get $x)) (f64.sub (local.get $gem_y) (local.get $y)))))
    (f64.add (local.get $ahead) (select (f64.const 0.7) (f64.const -0.7) (i32.and (global.get $ticks) (i32.const 16))))))
