// What passes between a tool sandbox and its host: JSON, with a way to spell the numbers that JSON lacks.

export interface Answer {
  readonly value?: unknown;
  readonly error?: { readonly name: string; readonly message: string };
  /** The package that the host must load into the sandbox before it asks again. */
  readonly needs?: string;
}

/** Starts the spelling of such a number. A string that starts with it gets a second one. */
const MARK = '\0';

export function spell(message: unknown): string {
  return JSON.stringify(message, (_, part) => {
    const isMarked = typeof part === 'number' ? !Number.isFinite(part) : typeof part === 'string' && part[0] === MARK;
    return isMarked ? MARK + part : part;
  });
}

export function read(text: string): unknown {
  return JSON.parse(text, (_, part) => {
    if (typeof part !== 'string' || part[0] !== MARK) return part;
    return part[1] === MARK ? part.slice(1) : Number(part.slice(1));
  });
}
