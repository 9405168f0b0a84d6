// In `class A { async; }` and `async => 1`, the name is taken for the start of an async function, which is a syntax error.
import { word } from '../../../../../scripts/tuning/text.mjs';
import { Parser } from './parser.mjs';

const ASYNC_ATOM = 137;
const SEMICOLON = 59;
const ARROW_TOKEN = -92;
const IS_ASYNC = `(call $token_is_pseudo_keyword %parser #${ASYNC_ATOM})`;
const NEXT_ON_LINE = `(call $peek_token ${word('%parser', Parser.position)} #1)`;

const isAsyncUnlessBefore = (token) => `(param $parser i32) (result i32)
  (if (i32.eqz ${IS_ASYNC}) (then (return #0)))
  (i32.ne ${NEXT_ON_LINE} #${token})`;

export function asyncAsName(patcher) {
  patcher.define({
    starts_async_method: isAsyncUnlessBefore(SEMICOLON),
    may_start_async_arrow: isAsyncUnlessBefore(ARROW_TOKEN),
  });
  patcher.edit('js_parse_property_name', { parser: 0 }).replace(IS_ASYNC, '(call $starts_async_method %parser)');
  patcher.edit('js_parse_assign_expr2', { parser: 0 }).replace(IS_ASYNC, '(call $may_start_async_arrow %parser)');
}
