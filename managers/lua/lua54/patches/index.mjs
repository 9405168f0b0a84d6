// Changes the stock Lua binary in two ways, with the functions in lua-patches.wat. No function's index moves.
// - Errors and yields return through the usual frames, where C's `longjmp` would cost a JavaScript exception.
// - The coroutine library passes waits for the host on, and shows the host's coroutines as the main thread.
import { readFileSync } from 'node:fs';
import loadWabt from 'wabt';
import * as layout from '../../../../build/managers/lua/lua54/binary.js';

const { Stock, UNWINDING_WORD } = layout;

/** In each caller, one callee gives way to an added function. */
const REDIRECTS = [
  ['luaD_throw', 'longjmp', 'startUnwinding'],
  ['auxresume', 'lua_resume', 'resumeAndPassOn'],
  ['hookf', 'lua_rawget', 'getByVisibleThread'],
  ['db_gethook', 'lua_rawget', 'getByVisibleThread'],
  ['db_sethook', 'lua_rawset', 'setByVisibleThread'],
  ['db_sethook', 'lua_sethook', 'setVisibleHook'],
];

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
  luaB_yield luaB_coresume luaB_auxwrap auxresume resumeAndPassOn afterWait`.split(/\s+/);

const IS_UNWINDING = `i32.const ${UNWINDING_WORD} i32.load`;

/** The parameters and the result, from a function's first line. */
function typeOf(text) {
  const [header] = text.split('\n', 1);
  const types = (kind) =>
    [...header.matchAll(RegExp(`\\(${kind} ([^)]*)`, 'g'))].flatMap(([, list]) => list.match(/\b[if]\d\d\b/g));
  return { inputs: types('param'), output: types('result')[0] };
}

/** Puts the added functions in. Those that replace a stock one take its index. */
function addFunctions(functions, indices) {
  const constant = (_, path) => path.split('.').reduce((part, key) => part[key], layout);
  const source = readFileSync(new URL('lua-patches.wat', import.meta.url), 'utf8');
  const added = source
    .replace(/;;.*/g, '')
    .replace(/\{([\w.]+)\}/g, constant)
    .split(/^(?=\(func )/m)
    .slice(1);
  const nameOf = (text) => /\$(\w+)/.exec(text)[1];
  for (const text of added) {
    const name = nameOf(text);
    if (name in indices) indices[`stock.${name}`] = functions.push(functions[indices[name]]) - 1;
    else indices[name] = functions.length;
    functions[indices[name]] = text.replace(/\$\w+/, '');
  }
  for (const name of added.map(nameOf))
    functions[indices[name]] = functions[indices[name]].replace(
      /\bcall \$([\w.]+)/g,
      (_, callee) => `call ${indices[callee]}`,
    );
}

function redirect(functions, indices) {
  for (const [caller, callee, replacement] of REDIRECTS) {
    const index = indices[`stock.${caller}`] ?? indices[caller];
    const changed = functions[index].replace(
      RegExp(`\\bcall ${indices[callee]}\\b`, 'g'),
      `call ${indices[replacement]}`,
    );
    if (changed === functions[index])
      throw new Error(`${caller} does not call ${callee}. Check Stock in wasm-binary.ts.`);
    functions[index] = changed;
  }
}

/** Gives the index of each returning function's throwing variant. */
function unwindByReturning(functions, indices) {
  const returning = RETURNING.flatMap((name) => [indices[name], indices[`stock.${name}`] ?? []].flat());
  const variants = new Map(returning.map((index, at) => [index, functions.length + at]));
  const forwards = (inputs) => inputs.map((_, at) => `local.get ${at}`).join(' ');
  const wrap = (index, whenUnwinding) => {
    const { inputs, output = '' } = typeOf(functions[index]);
    return `(func (param ${inputs.join(' ')}) (result ${output})\n${forwards(inputs)} call ${index} ${IS_UNWINDING} if ${whenUnwinding} end)`;
  };
  const throwing = returning.map((index) => wrap(index, `call ${indices.throwException}`));
  functions.forEach((text, index) => {
    const { output } = typeOf(text);
    const leave = `${IS_UNWINDING} if ${output ? `${output}.const 0` : ''} return end`;
    functions[index] = text.replace(/\bcall (\d+)|\bcall_indirect \(type \d+\)/g, (call, callee) => {
      if (callee !== undefined && !variants.has(Number(callee))) return call;
      if (variants.has(index)) return `${call} ${leave}`;
      return callee === undefined ? call : `call ${variants.get(Number(callee))}`;
    });
  });
  functions.push(...throwing);
  return variants;
}

/** Lets `change` work on the module's text: its functions by their indices, and its other parts. */
function rewrite(wabt, binary, change) {
  const text = wabt
    .readWasm(binary, {})
    .toText({})
    .replace(/^ {3,}/gm, '');
  const parts = text.slice(0, text.lastIndexOf(')')).split(/\n(?= {2}\()/);
  const functions = [];
  let others = parts
    .filter((part) => {
      const index = /^ {2}\(func \(;(\d+);/.exec(part)?.[1];
      if (index) functions[index] = part;
      return !index;
    })
    .join('\n');
  others = change(functions, others);
  return wabt.parseWat('lua.wat', `${others}\n${functions.join('\n')})`).toBinary({}).buffer;
}

export async function patchLua(binary) {
  const wabt = await loadWabt();
  const indices = { ...Stock };
  // The first pass also unfolds the added functions, so that the second finds each call after its operands.
  const added = rewrite(wabt, binary, (functions, others) => {
    for (const [, name, index] of others.matchAll(/\(export "(\w+)" \(func (\d+)/g)) indices[name] = Number(index);
    addFunctions(functions, indices);
    redirect(functions, indices);
    const pointer = layout.AFTER_WAIT_POINTER;
    return `${others.replace(`(table (;0;) ${pointer} `, `(table ${pointer + 1} `)}\n(elem (i32.const ${pointer}) func ${indices.afterWait})`;
  });
  return rewrite(wabt, added, (functions, others) => {
    const variants = unwindByReturning(functions, indices);
    return others.replace(
      /(\(export "\w+" \(func )(\d+)/g,
      (_, start, index) => start + (variants.get(Number(index)) ?? index),
    );
  });
}
