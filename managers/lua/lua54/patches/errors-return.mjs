// In this binary, C's `longjmp` is a JavaScript exception, which takes microseconds. With this patch, an error or a yield
// writes its jump to the word at UNWINDING_WORD instead. The functions on its way see that word, and return at once.
import { ErrorJump, State, Status, UNWINDING_WORD } from '../../../../build/managers/lua/lua54/binary.js';
import { typeOf } from './editor.mjs';

/**
 * These may return while Lua unwinds, and do so at once when one of their callees has. Every other caller gets a
 * variant that throws the exception then, so the list decides only what is fast. A function in the table may be
 * listed only if `precallC`, `resume`, `unroll` or the host is what calls it.
 */
const RETURNING = `startUnwinding luaD_throw lua_error lua_yieldk luaL_error
  luaG_errormsg luaG_runerror luaG_typeerror typeerror luaG_forerror luaG_opinterror luaG_tointerror luaG_ordererror
  luaV_execute luaV_finishget luaV_finishset luaV_concat tryfuncTM precallC luaD_precall luaD_call luaD_callnoyield
  luaT_callTMres callbinTM luaT_trybinTM luaT_trybinassocTM luaT_callorderTM luaT_callorderiTM
  f_call resume unroll lua_pcallk luaB_pcall luaB_xpcall luaB_error luaB_assert
  luaB_yield luaB_coresume luaB_auxwrap auxresume`.split(/\s+/);

const IS_UNWINDING = `i32.const ${UNWINDING_WORD} i32.load`;

const START_UNWINDING = `
(func $startUnwinding (param $buffer i32) (param $value i32)
  (i32.store (i32.const ${UNWINDING_WORD}) (i32.sub (local.get $buffer) (i32.const ${ErrorJump.buffer}))))`;

const RUN_PROTECTED = `
;; The host runs the function, and returns as usual if that has left by a JavaScript exception.
(func $luaD_rawrunprotected (param $L i32) (param $function i32) (param $data i32) (result i32)
  (local $jump i32) (local $cCalls i32) (local $target i32)
  (global.set 0 (local.tee $jump (i32.sub (global.get 0) (i32.const ${ErrorJump.size}))))
  (local.set $cCalls (i32.load offset=${State.cCalls} (local.get $L)))
  (i32.store (local.get $jump) (i32.load offset=${State.errorJump} (local.get $L)))
  (i32.store offset=${ErrorJump.status} (local.get $jump) (i32.const ${Status.ok}))
  (i32.store offset=${State.errorJump} (local.get $L) (local.get $jump))
  (call $invoke (local.get $function) (local.get $L) (local.get $data))
  (if (local.tee $target (i32.load (i32.const ${UNWINDING_WORD}))) (then
    (if (i32.ne (local.get $target) (local.get $jump)) (then (call $throwException)))
    (i32.store (i32.const ${UNWINDING_WORD}) (i32.const 0))))
  (i32.store offset=${State.errorJump} (local.get $L) (i32.load (local.get $jump)))
  (i32.store offset=${State.cCalls} (local.get $L) (local.get $cCalls))
  (global.set 0 (i32.add (local.get $jump) (i32.const ${ErrorJump.size})))
  (i32.load offset=${ErrorJump.status} (local.get $jump)))`;

/** A function that calls the one at `index`, and throws the exception if that has returned to unwind. */
function throwingVariant(lua, index) {
  const { inputs, output = '' } = typeOf(lua.functions[index]);
  const operands = inputs.map((_, at) => `local.get ${at}`).join(' ');
  return `(func (param ${inputs.join(' ')}) (result ${output})
    ${operands} call ${index} ${IS_UNWINDING} if call $throwException end)`;
}

/** `variants` maps each returning function's index to that of its throwing variant. */
function rewriteCalls(text, mayReturn, variants) {
  const { output } = typeOf(text);
  const leave = `${IS_UNWINDING} if ${output ? `${output}.const 0` : ''} return end`;
  return text.replace(/\bcall (\d+)|\bcall_indirect \(type \d+\)/g, (call, callee) => {
    if (callee !== undefined && !variants.has(Number(callee))) return call;
    if (mayReturn) return `${call} ${leave}`;
    return callee === undefined ? call : `call ${variants.get(Number(callee))}`;
  });
}

export function errorsReturn(lua) {
  lua.add(START_UNWINDING);
  lua.replace('luaD_throw', 'call $longjmp', 'call $startUnwinding');
  lua.override('call $invoke', RUN_PROTECTED);
  lua.unfold();

  const { functions } = lua;
  const names = [...RETURNING, ...lua.returning];
  const overridden = names.map((name) => `stock.${name}`).filter((name) => lua.has(name));
  const returning = [...names, ...overridden].map((name) => lua.indexOf(name));
  const variants = new Map(returning.map((index, at) => [index, functions.length + at]));
  functions.forEach((text, index) => {
    functions[index] = rewriteCalls(text, variants.has(index), variants);
  });
  functions.push(...returning.map((index) => throwingVariant(lua, index)));
  lua.redirectExports(variants);
}
