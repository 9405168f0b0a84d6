// One description of what the host keeps for a guest, which serves both checkpoints and images.
import { isPlainObject } from '../values/values.js';
import { type Codec, damaged, type Scope } from './codecs.js';

interface Field<T> {
  /** Without one, the value is only in checkpoints, and a continued plugin has the value that it starts with. */
  readonly codec: Codec<T> | undefined;
  /** Gives a value that will not change afterwards. */
  get(): T;
  set(value: T): void;
}

export type Fields = Readonly<Record<string, Field<unknown>>>;

export function field<T>(codec: Codec<T> | undefined, get: () => T, set: (value: T) => void): Field<unknown> {
  return { codec, get, set };
}

/** For a checkpoint. Gives the function that puts the present values back. */
export function captureFields(fields: Fields): () => void {
  const all = Object.values(fields);
  const values = all.map((each) => each.get());
  return () => {
    for (let index = 0; index < all.length; index++) all[index].set(values[index]);
  };
}

export function writeFields(fields: Fields, scope: Scope): unknown {
  const data: Record<string, unknown> = {};
  for (const [name, { codec, get }] of Object.entries(fields)) if (codec) data[name] = codec.write(get(), scope);
  return data;
}

export function readFields(fields: Fields, data: unknown, scope: Scope): void {
  if (!isPlainObject(data)) damaged('a record that is not valid');
  for (const [name, { codec, set }] of Object.entries(fields)) if (codec) set(codec.read(data[name], scope));
}
