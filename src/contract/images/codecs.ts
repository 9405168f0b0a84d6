// How the host's records go into an image as plain data, and how each is checked on its way back.
import { PluginError } from '../errors.js';
import type { HostClass } from '../values/kinds.js';
import type { Signature } from '../values/types.js';
import { isPlainObject } from '../values/values.js';

/** What a codec may look up, beside its data. */
export interface Scope {
  /** The size of the guest's memory. */
  readonly size: number;
  /** Takes what `classKey` gave. */
  classNamed(name: string): HostClass | undefined;
  /** Gives the name of the request that has this signature, if one has. */
  requestOf(signature: Signature): string | undefined;
  signatureOf(request: string): Signature | undefined;
}

/** `read` gets whatever a save holds, and throws `BAD_SAVE` unless `write` could have given that. */
export interface Codec<T> {
  write(value: T, scope: Scope): unknown;
  read(data: unknown, scope: Scope): T;
}

export type Decoded<Of> = Of extends Codec<infer T> ? T : never;

export const NO_SCOPE: Scope = {
  size: 0,
  classNamed: () => undefined,
  requestOf: () => undefined,
  signatureOf: () => undefined,
};

export function damaged(what: string): never {
  const message = `The save is damaged: an image has ${what}. Nothing was changed; restore it without exact, or use another save.`;
  throw new PluginError('BAD_SAVE', message);
}

/** Leaves a plugin without an image. `reason` is shown to the host. */
export function noImage(reason: string): never {
  throw new PluginError('BAD_VALUE', reason);
}

/** For a value that is plain data already. */
export function plain<T>(what: string, test: (data: unknown, scope: Scope) => boolean): Codec<T> {
  return {
    write: (value) => value,
    read: (data, scope) => (test(data, scope) ? (data as T) : damaged(`${what} that is not valid`)),
  };
}

export function whole(least: number, most: number): Codec<number> {
  return plain('a number', (data) => Number.isInteger(data) && (data as number) >= least && (data as number) <= most);
}

/** A counter that can still grow without losing digits. */
export const COUNT = whole(0, 2 ** 52);
export const FINITE = plain<number>('a time', Number.isFinite);
export const FLAG = plain<boolean>('a flag', (data) => typeof data === 'boolean');
export const TEXT = plain<string>('a text', (data) => typeof data === 'string');
export const BYTES = plain<Uint8Array>('a block of bytes', (data) => data instanceof Uint8Array);
export const WORDS = plain<Int32Array>('a list of numbers', (data) => data instanceof Int32Array);
/** For data that another codec reads later. */
export const UNREAD = plain<unknown>('data', () => true);

export const ADDRESS = plain<number>(
  'an address',
  (data, { size }) => Number.isInteger(data) && (data as number) >= 0 && (data as number) < size,
);

/** The classes of live data share one name. */
export const classKey = ({ name, live }: HostClass): string => (live ? `${name} (${live})` : name);

export const HOST_CLASS: Codec<HostClass> = {
  write: classKey,
  read: (data, scope) => scope.classNamed(TEXT.read(data, scope)) ?? damaged('a class that the host lacks'),
};

/** The signature by which a sleeping script's result will be read. */
export const SIGNATURE: Codec<Signature> = {
  write: (signature, scope) => scope.requestOf(signature),
  read: (data, scope) => (data === undefined ? undefined : scope.signatureOf(TEXT.read(data, scope))) ?? {},
};

export function maybe<T>(codec: Codec<T>): Codec<T | undefined> {
  return {
    write: (value, scope) => (value === undefined ? undefined : codec.write(value, scope)),
    read: (data, scope) => (data === undefined ? undefined : codec.read(data, scope)),
  };
}

export function listOf<T>(item: Codec<T>, most = Infinity): Codec<readonly T[]> {
  return {
    write: (list, scope) => list.map((value) => item.write(value, scope)),
    read(data, scope) {
      if (!Array.isArray(data) || data.length > most) return damaged('a list that is not valid');
      return data.map((value) => item.read(value, scope));
    },
  };
}

export function mapOf<Key, Item>(key: Codec<Key>, item: Codec<Item>, most = Infinity): Codec<ReadonlyMap<Key, Item>> {
  return converted(
    listOf(recordOf({ key, item }), most),
    (map) => Array.from(map, ([key, item]) => ({ key, item })),
    (list) => new Map(list.map(({ key, item }) => [key, item])),
  );
}

export function recordOf<T extends object>(codecs: { readonly [Name in keyof T]-?: Codec<T[Name]> }): Codec<T> {
  const names = Object.keys(codecs) as (keyof T & string)[];
  return {
    write(value, scope) {
      const data: Record<string, unknown> = {};
      for (const name of names) data[name] = codecs[name].write(value[name], scope);
      return data;
    },
    read(data, scope) {
      if (!isPlainObject(data)) return damaged('a record that is not valid');
      const value = {} as T;
      for (const name of names) value[name] = codecs[name].read(data[name], scope);
      return value;
    },
  };
}

/** For a value that is stored in another form. */
export function converted<T, Form>(
  codec: Codec<Form>,
  toForm: (value: T) => Form,
  fromForm: (form: Form) => T,
): Codec<T> {
  return {
    write: (value, scope) => codec.write(toForm(value), scope),
    read: (data, scope) => fromForm(codec.read(data, scope)),
  };
}

/** A time on the clock `now`. It comes back as far from the present as it was, and unchanged if the clock is as it was. */
export function momentCodec(now: () => number): Codec<number> {
  return converted(
    recordOf({ time: FINITE, present: FINITE }),
    (time: number) => ({ time, present: now() }),
    ({ time, present }) => FINITE.read(time + (now() - present), NO_SCOPE),
  );
}
