// The functions that patches change or call, by their names in QuickJS's source, with their indices in the pinned binary.
import { Allocator } from '../../../../build/managers/js/quickjs/binary.js';

export const FUNCTIONS = {
  // Imports
  qts_host_call_function: 17,
  localtime_js: 11,

  // Memory
  malloc: Allocator.malloc,
  realloc: Allocator.realloc,
  free: Allocator.free,
  js_def_malloc: Allocator.jsMalloc,
  js_def_realloc: Allocator.jsRealloc,
  js_def_free: Allocator.jsFree,
  JS_FreeValue: 19,
  set_value: 33,
  js_mallocz: 63,

  // Calls and errors
  JS_ThrowTypeError: 22,
  JS_ThrowRangeError: 50,
  check_function: 79,
  JS_ThrowTypeErrorDetachedArrayBuffer: 131,
  JS_AtomGetStrRT: 133,
  JS_CallInternal: 221,
  JS_ThrowTypeErrorNotAConstructor: 278,
  build_backtrace: 348,
  JS_CallConstructorInternal: 536,

  // The compiler
  emit_op: 20,
  dbuf_put_u16: 26,
  emit_atom: 29,
  emit_goto: 35,
  emit_label: 36,
  new_label: 58,
  token_is_pseudo_keyword: 73,
  emit_source_pos: 98,
  peek_token: 99,
  capture_var: 108,
  push_scope: 113,
  js_parse_assign_expr2: 186,
  js_parse_destructuring_element: 209,
  js_parse_statement_or_decl: 229,
  emit_return: 268,
  close_scopes: 300,
  js_parse_statement: 301,
  js_parse_property_name: 452,
  js_parse_postfix_expr: 593,
  js_create_function: 652,

  // Numbers, strings and dates
  lre_is_space: 214,
  js_atof: 327,
  set_date_fields: 588,
  getTimezoneOffset: 589,
  get_date_fields: 590,
  js_bigint_float64_cmp: 707,
  js_Date_parse: 852,
  js_regexp_escape: 871,
  js_date_getTimezoneOffset: 1333,

  // Arrays
  rqsort: 217,
  js_typed_array_constructor_ta: 388,
  js_allocate_fast_array: 392,
  typed_array_init: 490,
  js_typed_array_constructor: 493,
  js_typed_array_sort: 634,

  // Promises
  perform_promise_then: 324,
  JS_EnqueueJob: 335,
  fulfill_or_reject_promise: 649,
  js_promise_constructor: 687,
  QTS_ExecutePendingJob: 1203,

  // Iterators and generators
  JS_Call: 28,
  JS_GetOpaque2: 44,
  JS_IteratorClose: 68,
  js_async_generator_resolve: 383,
  js_async_generator_reject: 487,
  js_async_generator_resume_next: 647,
  js_async_generator_resolve_function: 998,
  js_iterator_helper_next: 1247,
};
