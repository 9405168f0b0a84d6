// A call that may wait for the host runs in a coroutine of the host's. This patch shows such a coroutine to the plugin as
// the main thread, and passes a wait on through the plugin's own coroutines. fengari/coroutines.ts does the same for fengari.
import {
  AFTER_WAIT_POINTER,
  CallInfo,
  Global,
  Role,
  Slot,
  State,
  Status,
  Tag,
  Text,
} from '../../../../build/managers/lua/lua54/binary.js';

const THREADS = `
(func $role (param $L i32) (result i32)
  (i32.load (i32.sub (local.get $L) (i32.const ${Role.before}))))

(func $setRole (param $L i32) (param $role i32)
  (i32.store (i32.sub (local.get $L) (i32.const ${Role.before})) (local.get $role)))

(func $main (param $L i32) (result i32)
  (i32.load offset=${Global.mainThread} (i32.load offset=${State.global} (local.get $L))))

(func $isHosts (param $L i32) (result i32)
  (i32.eq (call $role (local.get $L)) (i32.const ${Role.hosts})))

;; The thread that the plugin takes this one for.
(func $visible (param $L i32) (result i32)
  (select (call $main (local.get $L)) (local.get $L) (call $isHosts (local.get $L))))

;; Puts the main thread in the place of a coroutine of the host's, so many slots down the stack.
(func $hideAt (param $L i32) (param $depth i32)
  (local $slot i32)
  (local.set $slot (i32.sub (i32.load offset=${State.top} (local.get $L)) (i32.mul (local.get $depth) (i32.const ${Slot.size}))))
  (i32.store (local.get $slot) (call $visible (i32.load (local.get $slot)))))

(func $setTopBoolean (param $L i32) (param $tag i32)
  (i32.store8 offset=${Slot.tag} (i32.sub (i32.load offset=${State.top} (local.get $L)) (i32.const ${Slot.size})) (local.get $tag)))

;; If Lua itself would give a wrong status for a coroutine, this gives the word that points at the right one; else 0.
(func $otherStatus (param $L i32) (param $co i32) (result i32)
  (if (i32.eqz (local.get $co)) (then (return (i32.const 0))))
  (if (i32.eq (local.get $co) (call $visible (local.get $L))) (then (return (i32.const ${Text.runningWord}))))
  (select (i32.const ${Text.normalWord}) (i32.const 0)
    (i32.or (i32.eq (local.get $co) (call $main (local.get $L))) (i32.eq (call $role (local.get $co)) (i32.const ${Role.waiting})))))`;

const WAITS = `
;; Only a wait for the host yields with a continuation. Each coroutine passes it on to the one that resumed it.
(func $resumeAndPassOn (param $co i32) (param $L i32) (param $count i32) (param $results i32) (result i32)
  (local $status i32)
  (loop $again
    (local.set $status (call $lua_resume (local.get $co) (local.get $L) (local.get $count) (local.get $results)))
    (call $followMainHook (local.get $L))
    (if (i32.ne (local.get $status) (i32.const ${Status.yield})) (then (return (local.get $status))))
    (if (i32.eqz (i32.load offset=${CallInfo.continuation} (i32.load offset=${State.callInfo} (local.get $co))))
      (then (return (local.get $status))))
    ;; If the wait cannot be passed on, the host finds it resumed too early, and raises an error there.
    (local.set $count (i32.const 0))
    (br_if $again (i32.eqz (call $lua_isyieldable (local.get $L)))))
  (call $setRole (local.get $co) (i32.const ${Role.waiting}))
  (call $lua_yieldk (local.get $L) (i32.const 0) (local.get $co) (i32.const ${AFTER_WAIT_POINTER})))

;; Calls coroutine.resume, or the function that coroutine.wrap made, once more. The coroutine has its arguments already.
(func $afterWait (param $L i32) (param $status i32) (param $co i32) (result i32)
  (call $setRole (local.get $co) (i32.const 0))
  (if (result i32) (call $lua_gettop (local.get $L))
    (then (call $luaB_coresume (local.get $L)))
    (else (call $luaB_auxwrap (local.get $L)))))`;

const HOOKS = `
(func $followMainHook (export "followMainHook") (param $L i32)
  (local $main i32)
  (if (i32.eqz (call $isHosts (local.get $L))) (then (return)))
  (local.set $main (call $main (local.get $L)))
  (if (i32.or
      (i32.ne (i32.load offset=${State.hookMask} (local.get $L)) (i32.load offset=${State.hookMask} (local.get $main)))
      (i32.ne (i32.load offset=${State.hookCount} (local.get $L)) (i32.load offset=${State.hookCount} (local.get $main))))
    (then (call $lua_sethook (local.get $L) (i32.load offset=${State.hook} (local.get $main))
      (i32.load offset=${State.hookMask} (local.get $main)) (i32.load offset=${State.hookCount} (local.get $main))))))

(func $setVisibleHook (param $L i32) (param $hook i32) (param $mask i32) (param $count i32)
  (call $lua_sethook (call $visible (local.get $L)) (local.get $hook) (local.get $mask) (local.get $count)))

;; The table of hooks has threads as its keys.
(func $getByVisibleThread (param $L i32) (param $index i32) (result i32)
  (call $hideAt (local.get $L) (i32.const 1))
  (call $lua_rawget (local.get $L) (local.get $index)))

(func $setByVisibleThread (param $L i32) (param $index i32)
  (call $hideAt (local.get $L) (i32.const 2))
  (call $lua_rawset (local.get $L) (local.get $index)))`;

function showAsMainThread(lua) {
  lua.add(THREADS);
  lua.override(
    `i32.load offset=${Global.mainThread}`,
    `(func $luaB_corunning (param $L i32) (result i32)
      (call $stock.luaB_corunning (local.get $L))
      (if (call $isHosts (local.get $L)) (then
        (call $hideAt (local.get $L) (i32.const 2))
        (call $setTopBoolean (local.get $L) (i32.const ${Tag.true})))))`,
  );
  lua.override(
    `i32.load offset=${State.cCalls}`,
    `(func $luaB_yieldable (param $L i32) (result i32)
      (local $isHosts i32)
      (local.set $isHosts (i32.and (call $isHosts (local.get $L)) (i32.eqz (call $lua_gettop (local.get $L)))))
      (call $stock.luaB_yieldable (local.get $L))
      (if (local.get $isHosts) (then (call $setTopBoolean (local.get $L) (i32.const ${Tag.false})))))`,
  );
  lua.override(
    'call $lua_yieldk',
    `(func $luaB_yield (param $L i32) (result i32)
      (if (call $isHosts (local.get $L)) (then
        (call $luaG_runerror (local.get $L) (i32.const ${Text.yieldOutside}) (i32.const 0))))
      (call $stock.luaB_yield (local.get $L)))`,
  );
  lua.override(
    `i32.const ${Text.runningWord}`,
    `(func $luaB_costatus (param $L i32) (result i32)
      (local $status i32)
      (if (local.tee $status (call $otherStatus (local.get $L) (call $lua_tothread (local.get $L) (i32.const 1)))) (then
        (drop (call $lua_pushstring (local.get $L) (i32.load (local.get $status))))
        (return (i32.const 1))))
      (call $stock.luaB_costatus (local.get $L)))`,
  );
  lua.override(
    'call $lua_resetthread',
    `(func $luaB_close (param $L i32) (result i32)
      (local $status i32)
      (if (local.tee $status (call $otherStatus (local.get $L) (call $lua_tothread (local.get $L) (i32.const 1)))) (then
        (return (call $luaL_error (local.get $L) (i32.const ${Text.cannotClose}) (local.get $status)))))
      (call $stock.luaB_close (local.get $L)))`,
  );
}

function passWaitsOn(lua) {
  lua.add(WAITS);
  lua.addToTable('afterWait', AFTER_WAIT_POINTER);
  lua.returning.push('resumeAndPassOn', 'afterWait');
  lua.override(
    'call $lua_resume',
    `(func $auxresume (param $L i32) (param $co i32) (param $count i32) (result i32)
      (if (i32.or (call $role (local.get $co)) (i32.eq (local.get $co) (call $main (local.get $L)))) (then
        (drop (call $lua_pushstring (local.get $L) (i32.const ${Text.notSuspended})))
        (return (i32.const -1))))
      (call $stock.auxresume (local.get $L) (local.get $co) (local.get $count)))`,
  );
  lua.replace('stock.auxresume', 'call $lua_resume', 'call $resumeAndPassOn');
}

/** A hook that is set on the main thread holds in the host's coroutines too. */
function shareHooks(lua) {
  lua.add(HOOKS);
  lua.replace('hookf', 'call $lua_rawget', 'call $getByVisibleThread');
  lua.replace('db_gethook', 'call $lua_rawget', 'call $getByVisibleThread');
  lua.override(
    'call $lua_sethook',
    `(func $db_sethook (param $L i32) (result i32)
      (call $stock.db_sethook (local.get $L))
      (call $followMainHook (local.get $L)))`,
  );
  lua.replace('stock.db_sethook', 'call $lua_rawset', 'call $setByVisibleThread');
  lua.replace('stock.db_sethook', 'call $lua_sethook', 'call $setVisibleHook');
}

export function waitsThroughCoroutines(lua) {
  showAsMainThread(lua);
  passWaitsOn(lua);
  shareHooks(lua);
}
