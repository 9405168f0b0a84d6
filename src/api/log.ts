import type { LogLevel } from '../contract/api.js';
import type { Bundle } from '../contract/bundle.js';
import { messageOf, type PluginError } from '../contract/errors.js';
import { clip, printable } from '../contract/text.js';
import { isPlainObject } from '../contract/values/values.js';
import type { Secrets } from './secrets.js';

/** One entry in the log, from a plugin or from the loader. */
export interface LogRecord {
  readonly level: LogLevel;
  /** The plugin that the record is from or about, if there is one. */
  readonly bundle: Bundle | undefined;
  readonly message: string;
  readonly fields: Record<string, unknown> | undefined;
}

export type LogSink = (record: LogRecord) => void;

export const LEVELS = { debug: 0, info: 1, warn: 2, error: 3, silent: 4 } as const;

export type LogLevelName = keyof typeof LEVELS;

const MAX_RECORD = 64 * 1024;
/** A plugin may log this much at once, and earns it back over `REFILL_MS`. A record costs at least `RECORD_COST`. */
const BURST = 4 * 1024 * 1024;
const RECORD_COST = BURST / 10_000;
const REFILL_MS = 10_000;

function toJson(fields: unknown): string {
  try {
    return JSON.stringify(fields, (_, value) => (typeof value === 'bigint' ? String(value) : value));
  } catch {
    return '(fields that cannot be printed)';
  }
}

const writeToTerminal: LogSink = ({ level, bundle, message, fields }) => {
  // An error's stack is easier to read as lines than as JSON.
  const stack = level === 'error' && typeof fields?.guestStack === 'string' ? `\n${fields.guestStack}` : '';
  const rest = stack ? { ...fields, guestStack: undefined } : fields;
  const text = printable(rest ? `${message} ${toJson(rest)}${stack}` : message);
  if (level === 'debug' || level === 'info') console.log('%s', text);
  else {
    const name = bundle && !text.startsWith(`${bundle}`) ? `${bundle}: ` : '';
    // Later lines are indented, so that none can pass for another plugin's record.
    console.error('%s', `${level === 'warn' ? 'warning' : 'error'}: ${name}${text.replaceAll('\n', '\n  ')}`);
  }
};

/** Hands a record to the host's sink, whose failure is not the plugin's. */
function writeRecord(sink: LogSink, record: LogRecord): void {
  try {
    sink(record);
  } catch (error) {
    writeToTerminal({
      ...record,
      level: 'error',
      message: `the log function threw "${messageOf(error)}" on: ${record.message}`,
    });
  }
}

/** The loader's own records. */
export class HostLog {
  readonly sink: LogSink;

  constructor(sink = writeToTerminal) {
    this.sink = sink;
  }

  /** A host's own sink gets everything, to filter as it likes. */
  get defaultLevel(): LogLevel {
    return this.sink === writeToTerminal ? 'info' : 'debug';
  }

  write(level: LogLevel, bundle: Bundle | undefined, message: string, fields?: Record<string, unknown>): void {
    writeRecord(this.sink, { level, bundle, message, fields });
  }

  error({ bundle, message, code, guestStack }: PluginError): void {
    this.write('error', bundle, message, { code, ...(guestStack && { guestStack }) });
  }
}

/** Counts text down from `left`, and stops as soon as it is used up. */
function spend(value: unknown, left: number, depth = 0): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return left - value.length - 2;
  if (depth > 32) return -1;
  if (!Array.isArray(value) && !isPlainObject(value)) return left - 8;
  let rest = left - 2;
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    rest = spend((value as Record<string, unknown>)[key], rest - String(key).length, depth + 1);
    if (rest < 0) break;
  }
  return rest;
}

/** One plugin's log: its level, its secrets and its allowance. */
export class PluginLog {
  /** Also gets each record, while a debugger is attached. */
  tap: LogSink | undefined;
  readonly #bundle: Bundle;
  readonly #sink: LogSink;
  readonly #least: number;
  readonly #secrets: Secrets;
  #allowance = BURST;
  #refilledAt = 0;
  #warnedAt = -Infinity;

  constructor(bundle: Bundle, sink: LogSink, level: LogLevelName, secrets: Secrets) {
    this.#bundle = bundle;
    this.#sink = sink;
    this.#least = LEVELS[level];
    this.#secrets = secrets;
  }

  write(level: LogLevel, text: unknown, given?: unknown): void {
    if (LEVELS[level] < this.#least) return;
    const whole = isPlainObject(text) || Array.isArray(text) ? this.#summary(text) : messageOf(text);
    const room = spend(given, MAX_RECORD);
    if (!this.#admit(Math.min(whole.length, MAX_RECORD) + MAX_RECORD - Math.max(room, 0))) return;
    const fields = room < 0 ? { omitted: 'the fields are too large' } : asFields(this.#secrets.hideIn(given));
    const record = { level, bundle: this.#bundle, message: clip(this.#secrets.hide(whole), MAX_RECORD), fields };
    if (this.tap) writeRecord(this.tap, record);
    writeRecord(this.#sink, record);
  }

  #summary(value: unknown): string {
    return spend(value, MAX_RECORD) < 0 ? '(a value too large to log)' : toJson(value);
  }

  #admit(size: number): boolean {
    const now = performance.now();
    this.#allowance = Math.min(BURST, this.#allowance + ((now - this.#refilledAt) * BURST) / REFILL_MS);
    this.#refilledAt = now;
    const cost = Math.max(size, RECORD_COST);
    if (cost <= this.#allowance) {
      this.#allowance -= cost;
      return true;
    }
    if (now - this.#warnedAt > REFILL_MS) {
      this.#warnedAt = now;
      const message = `it logs more than 10,000 records or ${BURST >> 20} MiB in ${REFILL_MS / 1000} seconds, so records are being dropped. Log less, or raise its logLevel.`;
      writeRecord(this.#sink, { level: 'warn', bundle: this.#bundle, message, fields: undefined });
    }
    return false;
  }
}

function asFields(value: unknown): Record<string, unknown> | undefined {
  // An empty Lua table arrives as a list.
  if (value === undefined || value === null || (Array.isArray(value) && value.length === 0)) return undefined;
  return isPlainObject(value) ? value : { value };
}
