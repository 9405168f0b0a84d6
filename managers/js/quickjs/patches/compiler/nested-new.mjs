// In `new new F()()`, the inner `new` takes both lists of arguments, so its result is called where it should be
// constructed. This lets the operand of a `new` take only the list that belongs to a `new` of its own.
const OPENING_PARENTHESIS = 40;
/** `FUNC_CALL_NEW`: a `new` is waiting for its arguments. */
const CALL_OF_NEW = 1;

export function nestedNew(patcher) {
  const postfix = patcher.edit('js_parse_postfix_expr', {
    token: 1,
    callType: 2,
    acceptsArguments: 9,
    allowsCalls: 10,
  });
  const endsUnless = (accepts) => `(i32.or (i32.eqz ${accepts}) (i32.ne %token #${OPENING_PARENTHESIS}))`;
  postfix.replace(
    endsUnless('%acceptsArguments'),
    endsUnless(`(i32.or %allowsCalls (i32.eq %callType #${CALL_OF_NEW}))`),
  );
}
