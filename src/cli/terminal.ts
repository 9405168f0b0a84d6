import { printable } from '../contract/text.js';
import { toJson } from '../contract/values/json.js';

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 } as const;
const ERASE_LINE = '\r\x1b[K';
const SPINNER = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const SPIN_MS = 80;

type Piece = string | { readonly style: keyof typeof STYLES; readonly text: string };
export type Line = Piece | readonly Piece[];

export const styled = (style: keyof typeof STYLES, text: string): Piece => ({ style, text });

/** Everything that the command writes goes through here, so that no plugin's text reaches the terminal raw. */
export class Terminal {
  /** Whether standard output is kept for JSON. */
  isJson = false;
  /** The real one, even after `keepStdout`. */
  readonly #writeOut = process.stdout.write.bind(process.stdout);
  #status: string | undefined;
  #spinner: NodeJS.Timeout | undefined;

  /** Sends what host modules and native plugins print to standard error, so that a report stays whole. */
  keepStdout(): void {
    process.stdout.write = process.stderr.write.bind(process.stderr);
  }

  /** Settles when all that was written has gone out. */
  async flush(): Promise<void> {
    await Promise.all([
      new Promise((done) => this.#writeOut('', done)),
      new Promise((done) => process.stderr.write('', done)),
    ]);
  }

  /** The outcome of a command: `data` with `--json`, else `lines`. */
  report(data: object, lines: readonly Line[]): void {
    if (this.isJson) this.#send(process.stdout, `${reportJson(data)}\n`);
    else this.print(...lines);
  }

  print(...lines: readonly Line[]): void {
    this.#write(this.isJson ? process.stderr : process.stdout, lines);
  }

  warn(...lines: readonly Line[]): void {
    this.#write(process.stderr, lines);
  }

  /** Shows what is being done while `work` runs, on a terminal only. `work` can change the text. */
  async during<T>(status: string, work: (update: (status: string) => void) => Promise<T>): Promise<T> {
    if (!process.stderr.isTTY || process.env.TERM === 'dumb') return work(() => {});
    let isOver = false;
    this.#status = status;
    this.#spinner = setInterval(() => this.#draw(), SPIN_MS);
    this.#draw();
    try {
      return await work((next) => {
        if (!isOver) this.#status = next;
      });
    } finally {
      isOver = true;
      this.#status = undefined;
      clearInterval(this.#spinner);
      process.stderr.write(ERASE_LINE);
    }
  }

  #draw(): void {
    const frame = SPINNER[Math.floor(performance.now() / SPIN_MS) % SPINNER.length];
    const text = printable(`${frame} ${this.#status}`).replace(/\s/g, ' ');
    process.stderr.write(ERASE_LINE + text.slice(0, (process.stderr.columns || 80) - 1));
  }

  #write(stream: NodeJS.WriteStream, lines: readonly Line[]): void {
    const hasColor = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
    const show = (piece: Piece): string => {
      if (typeof piece === 'string') return printable(piece);
      return hasColor ? `\x1b[${STYLES[piece.style]}m${printable(piece.text)}\x1b[0m` : printable(piece.text);
    };
    this.#send(stream, lines.map((line) => `${[line].flat().map(show).join('')}\n`).join(''));
  }

  #send(stream: NodeJS.WriteStream, text: string): void {
    if (this.#status !== undefined) process.stderr.write(ERASE_LINE);
    if (stream === process.stdout) this.#writeOut(text);
    else stream.write(text);
  }
}

/** Keeps a text that a plugin chose from passing for further lines of a report. */
export function oneLine(text: string): string {
  return text.replace(/\s*\n\s*/g, ' ');
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** What JSON cannot hold becomes text: a `bigint` its digits, bytes Base64, and NaN or an infinity its name. */
function reportJson(data: object): string {
  const named = (value: unknown): unknown =>
    typeof value === 'number' && !Number.isFinite(value) ? `${value}` : value;
  return (toJson(data, named) as string).replace(
    /[\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
