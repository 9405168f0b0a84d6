/** Plain data, which is copied into and out of a sandbox. */
export type Value =
  undefined | null | boolean | number | bigint | string | Uint8Array | Value[] | { [key: string]: Value };

// biome-ignore lint/suspicious/noExplicitAny: a function without a signature takes and gives whatever its author says
export type Unchecked = any;

export type AnyFunction = (...args: Unchecked[]) => Unchecked;

/** A plugin's function, as the host holds it. Calling a callback is a call into that plugin, under that plugin's limits. */
export interface Callback {
  /** Throws `ASYNC_REQUIRED` if the function would have to wait, and `NOT_LOADED` if the callback is no longer alive. */
  (...args: Unchecked[]): Unchecked;
  /** Calls the function, and lets it wait. */
  async(...args: Unchecked[]): Promise<Unchecked>;
  /** False once the callback is released, or its plugin is unloaded or reloaded. A borrowed callback also ends with the host function. */
  readonly alive: boolean;
  /** Ends the callback, so that the plugin can free the function. */
  release(): void;
}

interface NamedTypes {
  any: Value;
  bool: boolean;
  char: string;
  string: string;
  bytes: Uint8Array;
  list: Value[];
  map: { [key: string]: Value };
  function: Callback;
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

/** A class, whatever its constructor takes and whoever may call that. */
// biome-ignore lint/complexity/noBannedTypes: no narrower type admits a private constructor
export type Class<Instance = object> = Function & { readonly prototype: Instance };

/** What `optional(Class)` gives. */
export interface Optional<Instance = object> {
  readonly optional: Class<Instance>;
}

/** A type's name, such as `'i32'` or the optional `'i32?'`; a validator, such as zod's; a registered class; or `optional(Class)`. */
export type Type = TypeName | `${TypeName}?` | StandardSchema | Class | Optional;

/**
 * Where values go, if not to the host's own code:
 * - `data`: to a part of `api` that takes nothing but plain data;
 * - `store`: into `api.shared`;
 * - `event`, `plugins`: to other plugins, in an event or in a call;
 * - `listener`: to `api.on` or a timer, which keeps the function until it is removed;
 * - `state`: to the plugin's next code.
 */
export type Crossing = 'data' | 'store' | 'event' | 'plugins' | 'listener' | 'state';

/** What a function takes and gives. Whatever is left out is not checked. */
export interface Signature {
  /** The type of each argument. */
  readonly inputs?: readonly Type[];
  /** The type of the result. */
  readonly output?: Type;
  /** The types of several results, in place of `output`. Lua gets or gives several values, and other languages use a list. */
  readonly outputs?: readonly Type[];
  /**
   * Allows functions anywhere inside the arguments and the result. With `'keep'`, a plugin's function can be called
   * until you release it or the plugin unloads. With `'borrow'`, it can be called only until the host function has
   * finished.
   */
  readonly functions?: 'keep' | 'borrow';
  /** Describes the function in the files that `plugbay types` writes. */
  readonly description?: string;
  /** For a host function: only plugins with the permission `host:<permission>` may call it. */
  readonly permission?: string;
  /** Marks a host function that waits. JavaScript plugins always get a promise from it, and Lua plugins wait for its result. */
  readonly async?: boolean;
  /** Marks an `async` host function that waits for a person. The wait does not count against the plugin's time limit. */
  readonly untimed?: boolean;
  /**
   * How an Extism plugin passes numbers. By default an `i64` names a block, which holds the number as JSON.
   * With `'plain'` the `i64` is the number. With `'little-endian'` the block holds the number's bytes.
   */
  readonly extism?: 'plain' | 'little-endian';
  /** @internal */
  readonly crossing?: Crossing;
  /** @internal The field that is read. */
  readonly field?: string;
  /** @internal Set if the caller takes an `Exact` result. */
  readonly exact?: boolean;
}

/** A value is `given` to a check, and `taken` from it. With `functions`, what is taken may hold callbacks anywhere. */
type Side = 'given' | 'taken' | 'taken with functions';

interface Given {
  i64: bigint | number;
  u64: bigint | number;
  any: unknown;
  list: readonly unknown[];
  map: object;
  function: AnyFunction;
}

interface WithFunctions {
  any: Unchecked;
  list: Unchecked[];
  map: Record<string, Unchecked>;
}

type OfName<Name extends TypeName, S extends Side> = S extends 'given'
  ? (Given & Omit<NamedTypes, keyof Given>)[Name]
  : S extends 'taken'
    ? NamedTypes[Name]
    : (WithFunctions & Omit<NamedTypes, keyof WithFunctions>)[Name];

type Nothing<S extends Side> = S extends 'given' ? undefined | null : undefined;

type Infer<T, S extends Side> = T extends TypeName
  ? OfName<T, S>
  : T extends `${infer Name extends TypeName}?`
    ? OfName<Name, S> | Nothing<S>
    : T extends StandardSchema<infer Input, infer Output>
      ? S extends 'given'
        ? Input
        : Output
      : T extends Optional<infer Instance>
        ? Instance | Nothing<S>
        : T extends { readonly prototype: infer Instance }
          ? Instance
          : never;

type Each<Types extends readonly unknown[], S extends Side> = { -readonly [K in keyof Types]: Infer<Types[K], S> };

/** Trailing parameters that accept nothing may be left out. */
type InferList<Types extends readonly unknown[], S extends Side> = Types extends readonly [...infer Head, infer Last]
  ? [S, undefined] extends ['given', Infer<Last, S>]
    ? InferList<Head, S> | Each<Types, S>
    : Each<Types, S>
  : Each<Types, S>;

type SideOf<Of, S extends Side> = [Of, S] extends [{ readonly functions: string }, 'taken']
  ? 'taken with functions'
  : S;

export type Inputs<Of, S extends Side, Otherwise> = Of extends { readonly inputs: infer Types extends readonly Type[] }
  ? InferList<Types, SideOf<Of, S>>
  : Otherwise;

/** As wide as `unknown`. The tuple makes TypeScript read `() => [1, 'one']` as one before it has seen the signature. */
// biome-ignore lint/suspicious/noConfusingVoidType: without strictNullChecks, no other member takes a void result
type Anything = NonNullable<unknown> | null | undefined | void | readonly [never];

export type Output<Of, S extends Side, Otherwise> = Of extends { readonly output: infer T }
  ? Infer<T, SideOf<Of, S>>
  : Of extends { readonly outputs: infer Types extends readonly Type[] }
    ? S extends 'given'
      ? Readonly<InferList<Types, S>>
      : Each<Types, SideOf<Of, S>>
    : S extends 'given'
      ? Anything
      : Otherwise;
