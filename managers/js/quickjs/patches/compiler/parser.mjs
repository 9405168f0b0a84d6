// The compiler's structures, as byte offsets, and text that reads them through the local `parser`.
import { word } from '../../../../../scripts/tuning/text.mjs';

/** `JSParseState`. */
export const Parser = { token: 8, tokenPlace: 12, position: 44, function: 52 };
/** `JSFunctionDef`. */
export const FunctionDefinition = { kind: 104, scope: 188, scopeCount: 200, code: 256, innermostBlock: 304 };
/** `BlockEnv`: a statement that `break`, `continue` or `return` may leave. */
export const Block = {
  outer: 0,
  label: 4,
  breakLabel: 8,
  continueLabel: 12,
  dropCount: 16,
  finallyLabel: 20,
  scope: 24,
  flags: 28,
  size: 32,
};
export const BlockFlag = { hasIterator: 1, isPlainStatement: 2 };

export const CURRENT_FUNCTION = word('%parser', Parser.function);
export const CURRENT_SCOPE = word(CURRENT_FUNCTION, FunctionDefinition.scope);
