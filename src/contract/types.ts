import type { Value } from './values.js';

interface NamedTypes {
  any: Value;
  bool: boolean;
  char: string;
  string: string;
  bytes: Uint8Array;
  list: Value[];
  map: { [key: string]: Value };
  f32: number;
  f64: number;
  i8: number;
  i16: number;
  i32: number;
  i64: bigint;
  u8: number;
  u16: number;
  u32: number;
  u64: bigint;
}

export type TypeName = keyof NamedTypes;

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

export type SchemaResult =
  { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** The part of the Standard Schema interface (zod, valibot and others) that plugbay uses. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult | Promise<SchemaResult>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** A type's name, with `?` for "or nothing", or a Standard Schema validator. */
export type Type = TypeName | `${TypeName}?` | StandardSchema;

/** What a function takes and gives. Whatever is left out is not checked. */
export interface Signature {
  readonly inputs?: readonly Type[];
  readonly output?: Type;
  readonly description?: string;
  /** For a host function: only plugins with the permission `host:<permission>` may call it. */
  readonly permission?: string;
  /** For a host function: JavaScript plugins always get a promise, and Lua waits for it. */
  readonly async?: boolean;
}

/** A value is `given` to a check, and `taken` from it. */
type Side = 'given' | 'taken';

type OfName<Name extends TypeName, S extends Side> = S extends 'taken'
  ? NamedTypes[Name]
  : Name extends 'i64' | 'u64'
    ? bigint | number
    : Name extends 'any'
      ? unknown
      : Name extends 'list'
        ? readonly unknown[]
        : Name extends 'map'
          ? object
          : NamedTypes[Name];

type Infer<T, S extends Side> = T extends TypeName
  ? OfName<T, S>
  : T extends `${infer Name extends TypeName}?`
    ? OfName<Name, S> | undefined | (S extends 'given' ? null : never)
    : T extends StandardSchema<infer Input, infer Output>
      ? S extends 'given'
        ? Input
        : Output
      : never;

/** Trailing parameters that accept nothing may be left out. */
type InferList<Types extends readonly unknown[], S extends Side> = Types extends readonly [...infer Head, infer Last]
  ? [S, undefined] extends ['given', Infer<Last, S>]
    ? InferList<Head, S> | { -readonly [K in keyof Types]: Infer<Types[K], S> }
    : { -readonly [K in keyof Types]: Infer<Types[K], S> }
  : { -readonly [K in keyof Types]: Infer<Types[K], S> };

export type Inputs<Of, S extends Side, Otherwise> = Of extends { readonly inputs: infer Types extends readonly Type[] }
  ? InferList<Types, S>
  : Otherwise;

export type Output<Of, S extends Side, Otherwise> = Of extends { readonly output: infer T } ? Infer<T, S> : Otherwise;
