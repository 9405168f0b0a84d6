// Most statements and all patterns have no place in the source. So a timeout in `while (true) {}`, or a destructuring
// that fails, is reported at an earlier line.
import { word } from '../../../../../scripts/tuning/text.mjs';
import { Parser } from './parser.mjs';

const EMIT_PLACE = `(call $emit_source_pos %parser ${word('%parser', Parser.tokenPlace)})`;

export function sourcePlaces(patcher) {
  const statement = patcher.edit('js_parse_statement_or_decl', { parser: 0, context: 13 });
  statement.insertAfter('(local.set $context (i32.load %parser))', EMIT_PLACE);
  const pattern = patcher.edit('js_parse_destructuring_element', { parser: 0, patternStart: 15 });
  pattern.insertAfter('(local.set $patternStart)', EMIT_PLACE);
}
