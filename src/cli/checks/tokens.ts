// Splits source into tokens, for the checks that need no parser.

/** Words and marks as they are written, and a string as `"` and then its content. */
export interface Token {
  readonly text: string;
  readonly start: number;
}

const LUA_TOKEN =
  /--\[(=*)\[.*?(?:\]\1\]|$)|--[^\r\n]*|\[(=*)\[(.*?)(?:\]\2\]|$)|(["'])((?:\\.|(?!\4)[^\\\r\n])*)\4?|\w+|\.\.|\S/gs;

export function luaTokens(source: string): Token[] {
  return Array.from(source.matchAll(LUA_TOKEN)).flatMap(({ 0: text, 3: long, 5: short, index: start }) => {
    const content = long ?? short;
    // A name with an escape in it is left for the engine to read.
    if (content !== undefined) return { text: content.includes('\\') ? '"' : `"${content}`, start };
    return text.startsWith('--') ? [] : { text, start };
  });
}

export async function scriptTokens(source: string): Promise<Token[]> {
  const { tokenizer, tokTypes } = await import('acorn');
  const tokens: Token[] = [];
  try {
    for (const token of tokenizer(source, { ecmaVersion: 'latest' })) {
      const { type, start, end, value } = token as typeof token & { value: unknown };
      const text = type === tokTypes.string ? `"${value}` : type === tokTypes.template ? '`' : source.slice(start, end);
      tokens.push({ text, start });
    }
  } catch {
    // The manager reports what cannot be parsed.
  }
  return tokens;
}
