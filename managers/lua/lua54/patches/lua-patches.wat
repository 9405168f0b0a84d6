;; The functions that lua-patches.mjs adds to the Lua binary. One that is named in `Stock` there takes the place of
;; that function, which it can still call as `$stock.<name>`. `{State.top}` is a constant of wasm-binary.ts.

;; ---- Errors and yields. The word at UNWINDING_WORD holds the jump that is being unwound to, or 0.

(func $startUnwinding (param $buffer i32) (param $value i32)
  (i32.store (i32.const {UNWINDING_WORD}) (i32.sub (local.get $buffer) (i32.const {ErrorJump.buffer}))))

;; The host runs the function, and returns as usual if that has left by a JavaScript exception.
(func $luaD_rawrunprotected (param $L i32) (param $function i32) (param $data i32) (result i32)
  (local $jump i32) (local $cCalls i32) (local $target i32)
  (global.set 0 (local.tee $jump (i32.sub (global.get 0) (i32.const {ErrorJump.size}))))
  (local.set $cCalls (i32.load offset={State.cCalls} (local.get $L)))
  (i32.store (local.get $jump) (i32.load offset={State.errorJump} (local.get $L)))
  (i32.store offset={ErrorJump.status} (local.get $jump) (i32.const {Status.ok}))
  (i32.store offset={State.errorJump} (local.get $L) (local.get $jump))
  (call $invoke (local.get $function) (local.get $L) (local.get $data))
  (if (local.tee $target (i32.load (i32.const {UNWINDING_WORD}))) (then
    (if (i32.ne (local.get $target) (local.get $jump)) (then (call $throwException)))
    (i32.store (i32.const {UNWINDING_WORD}) (i32.const 0))))
  (i32.store offset={State.errorJump} (local.get $L) (i32.load (local.get $jump)))
  (i32.store offset={State.cCalls} (local.get $L) (local.get $cCalls))
  (global.set 0 (i32.add (local.get $jump) (i32.const {ErrorJump.size})))
  (i32.load offset={ErrorJump.status} (local.get $jump)))

;; ---- The host's coroutines, in which calls run that may wait. To the plugin each is the main thread.

(func $role (param $L i32) (result i32)
  (i32.load (i32.sub (local.get $L) (i32.const {Role.before}))))

(func $setRole (param $L i32) (param $role i32)
  (i32.store (i32.sub (local.get $L) (i32.const {Role.before})) (local.get $role)))

(func $main (param $L i32) (result i32)
  (i32.load offset={Global.mainThread} (i32.load offset={State.global} (local.get $L))))

(func $isHosts (param $L i32) (result i32)
  (i32.eq (call $role (local.get $L)) (i32.const {Role.hosts})))

(func $visible (param $L i32) (result i32)
  (select (call $main (local.get $L)) (local.get $L) (call $isHosts (local.get $L))))

;; Puts the main thread in the place of a coroutine of the host's, `depth` slots down the stack.
(func $hideAt (param $L i32) (param $depth i32)
  (local $slot i32)
  (local.set $slot (i32.sub (i32.load offset={State.top} (local.get $L)) (i32.mul (local.get $depth) (i32.const {Slot.size}))))
  (i32.store (local.get $slot) (call $visible (i32.load (local.get $slot)))))

(func $setTopBoolean (param $L i32) (param $tag i32)
  (i32.store8 offset={Slot.tag} (i32.sub (i32.load offset={State.top} (local.get $L)) (i32.const {Slot.size})) (local.get $tag)))

(func $luaB_corunning (param $L i32) (result i32)
  (call $stock.luaB_corunning (local.get $L))
  (if (call $isHosts (local.get $L)) (then
    (call $hideAt (local.get $L) (i32.const 2))
    (call $setTopBoolean (local.get $L) (i32.const {Tag.true})))))

(func $luaB_yieldable (param $L i32) (result i32)
  (local $isHosts i32)
  (local.set $isHosts (i32.and (call $isHosts (local.get $L)) (i32.eqz (call $lua_gettop (local.get $L)))))
  (call $stock.luaB_yieldable (local.get $L))
  (if (local.get $isHosts) (then (call $setTopBoolean (local.get $L) (i32.const {Tag.false})))))

(func $luaB_yield (param $L i32) (result i32)
  (if (call $isHosts (local.get $L)) (then
    (call $luaG_runerror (local.get $L) (i32.const {Text.yieldOutside}) (i32.const 0))))
  (call $stock.luaB_yield (local.get $L)))

;; Where the name of the status of a coroutine is kept, if Lua itself would give another; else 0.
(func $otherStatus (param $L i32) (param $co i32) (result i32)
  (if (i32.eqz (local.get $co)) (then (return (i32.const 0))))
  (if (i32.eq (local.get $co) (call $visible (local.get $L))) (then (return (i32.const {Text.runningWord}))))
  (select (i32.const {Text.normalWord}) (i32.const 0)
    (i32.or (i32.eq (local.get $co) (call $main (local.get $L))) (i32.eq (call $role (local.get $co)) (i32.const {Role.waiting})))))

(func $luaB_costatus (param $L i32) (result i32)
  (local $status i32)
  (if (local.tee $status (call $otherStatus (local.get $L) (call $lua_tothread (local.get $L) (i32.const 1)))) (then
    (drop (call $lua_pushstring (local.get $L) (i32.load (local.get $status))))
    (return (i32.const 1))))
  (call $stock.luaB_costatus (local.get $L)))

(func $luaB_close (param $L i32) (result i32)
  (local $status i32)
  (if (local.tee $status (call $otherStatus (local.get $L) (call $lua_tothread (local.get $L) (i32.const 1)))) (then
    (return (call $luaL_error (local.get $L) (i32.const {Text.cannotClose}) (local.get $status)))))
  (call $stock.luaB_close (local.get $L)))

(func $auxresume (param $L i32) (param $co i32) (param $count i32) (result i32)
  (if (i32.or (call $role (local.get $co)) (i32.eq (local.get $co) (call $main (local.get $L)))) (then
    (drop (call $lua_pushstring (local.get $L) (i32.const {Text.notSuspended})))
    (return (i32.const -1))))
  (call $stock.auxresume (local.get $L) (local.get $co) (local.get $count)))

;; ---- Waits. Only a wait for the host yields with a continuation. Each coroutine passes it on to the one that resumed it.

(func $resumeAndPassOn (param $co i32) (param $L i32) (param $count i32) (param $results i32) (result i32)
  (local $status i32)
  (loop $again
    (local.set $status (call $lua_resume (local.get $co) (local.get $L) (local.get $count) (local.get $results)))
    (call $followMainHook (local.get $L))
    (if (i32.ne (local.get $status) (i32.const {Status.yield})) (then (return (local.get $status))))
    (if (i32.eqz (i32.load offset={CallInfo.continuation} (i32.load offset={State.callInfo} (local.get $co))))
      (then (return (local.get $status))))
    ;; If the wait cannot be passed on, the host finds it resumed too early, and raises an error there.
    (local.set $count (i32.const 0))
    (br_if $again (i32.eqz (call $lua_isyieldable (local.get $L)))))
  (call $setRole (local.get $co) (i32.const {Role.waiting}))
  (call $lua_yieldk (local.get $L) (i32.const 0) (local.get $co) (i32.const {AFTER_WAIT_POINTER})))

;; Calls `resume`, or the function that `wrap` made, once more. Its arguments have gone to the coroutine already.
(func $afterWait (param $L i32) (param $status i32) (param $co i32) (result i32)
  (call $setRole (local.get $co) (i32.const 0))
  (if (result i32) (call $lua_gettop (local.get $L))
    (then (call $luaB_coresume (local.get $L)))
    (else (call $luaB_auxwrap (local.get $L)))))

;; ---- Hooks. One that is set on the main thread holds in the host's coroutines too.

(func $followMainHook (export "followMainHook") (param $L i32)
  (local $main i32)
  (if (i32.eqz (call $isHosts (local.get $L))) (then (return)))
  (local.set $main (call $main (local.get $L)))
  (if (i32.or
      (i32.ne (i32.load offset={State.hookMask} (local.get $L)) (i32.load offset={State.hookMask} (local.get $main)))
      (i32.ne (i32.load offset={State.hookCount} (local.get $L)) (i32.load offset={State.hookCount} (local.get $main))))
    (then (call $lua_sethook (local.get $L) (i32.load offset={State.hook} (local.get $main))
      (i32.load offset={State.hookMask} (local.get $main)) (i32.load offset={State.hookCount} (local.get $main))))))

(func $db_sethook (param $L i32) (result i32)
  (call $stock.db_sethook (local.get $L))
  (call $followMainHook (local.get $L)))

(func $setVisibleHook (param $L i32) (param $hook i32) (param $mask i32) (param $count i32)
  (call $lua_sethook (call $visible (local.get $L)) (local.get $hook) (local.get $mask) (local.get $count)))

;; The table of hooks has threads as its keys.
(func $getByVisibleThread (param $L i32) (param $index i32) (result i32)
  (call $hideAt (local.get $L) (i32.const 1))
  (call $lua_rawget (local.get $L) (local.get $index)))

(func $setByVisibleThread (param $L i32) (param $index i32)
  (call $hideAt (local.get $L) (i32.const 2))
  (call $lua_rawset (local.get $L) (local.get $index)))

;; ---- For the host, which writes into tables itself.

(func $revisitTable (export "revisitTable") (param $L i32) (param $table i32)
  (call $luaC_barrierback (local.get $L) (local.get $table)))
