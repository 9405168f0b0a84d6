/** Plain data, which is copied into and out of a sandbox. */
export type Value =
  undefined | null | boolean | number | bigint | string | Uint8Array | Value[] | { [key: string]: Value };

// biome-ignore lint/suspicious/noExplicitAny: a function without a signature takes and gives whatever its author says
export type Unchecked = any;

export type AnyFunction = (...args: Unchecked[]) => Unchecked;

/** A plugin's function, as the host holds it. Calling a callback is a call into that plugin, under that plugin's limits. */
export interface Callback<Args extends readonly unknown[] = Unchecked[], Result = Unchecked> {
  /** Throws `ASYNC_REQUIRED` if the function would have to wait, and `NOT_LOADED` if the callback is no longer alive. */
  (...args: Args): Result;
  /** Calls the function, and lets it wait. */
  async(...args: Args): Promise<Result>;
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

/** What `optional` gives. */
export interface Optional<T = Type> {
  readonly optional: T;
}

/** What `list` gives. */
export interface ListType<Item = Type> {
  readonly kind: 'list';
  readonly item: Item;
}

/** What `record` gives. */
export interface RecordType<Fields = { readonly [key: string]: Type }> {
  readonly kind: 'record';
  readonly fields: Fields;
}

/** What `dictionary` gives. */
export interface DictionaryType<Key = Type, Item = Type> {
  readonly kind: 'dictionary';
  readonly key: Key;
  readonly value: Item;
}

export type Choice = string | number | boolean;

/** What `oneOf` gives. */
export interface OneOfType<Values = Choice> {
  readonly kind: 'oneOf';
  readonly values: readonly Values[];
}

/** What `fn` gives. */
export interface FunctionType<Takes = readonly Type[], Gives = Type | undefined> {
  readonly kind: 'fn';
  readonly inputs: Takes;
  readonly output: Gives;
}

export type Composite =
  | ListType<Type>
  | RecordType<{ readonly [key: string]: Type }>
  | DictionaryType<Type, Type>
  | OneOfType
  | FunctionType<readonly Type[], Type | undefined>;

/**
 * A type's name, such as `'i32'` or the optional `'i32?'`; a validator, such as zod's; a registered class; or what
 * `list`, `record`, `dictionary`, `oneOf`, `fn` or `optional` gives.
 */
export type Type = TypeName | `${TypeName}?` | StandardSchema | Class | Optional<Type> | Composite;

/**
 * Where values go, if not to the host's own code:
 * - `data`: to a part of `api` that takes nothing but plain data;
 * - `store`: into `api.shared`;
 * - `event`, `plugins`: to other plugins, in an event or in a call;
 * - `listener`: to `api.on` or a timer, which keeps the function until it is removed;
 * - `live`: into live data, or to a member of `api` that needs the very parts of it;
 * - `state`: to the plugin's next code.
 */
export type Crossing = 'data' | 'store' | 'event' | 'plugins' | 'listener' | 'live' | 'state';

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
   * Marks a synchronous host function or method that does nothing but make effects and give a result. An exact restore
   * calls it again, to bring back those effects.
   */
  readonly replay?: boolean;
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
export type Side = 'given' | 'taken' | 'taken with functions';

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

/** The TypeScript type of the values that the host gets for the type `T`, as in `Infer<typeof Recipe>`. */
export type Infer<T, S extends Side = 'taken'> = T extends TypeName
  ? OfName<T, S>
  : T extends `${infer Name extends TypeName}?`
    ? OfName<Name, S> | Nothing<S>
    : T extends StandardSchema<infer Input, infer Output>
      ? S extends 'given'
        ? Input
        : Output
      : T extends Optional<infer Inner>
        ? Part<Inner, S> | Nothing<S>
        : T extends { readonly prototype: infer Instance }
          ? Instance
          : OfComposite<T, S>;

/** `Type` itself has parts without end, so it is not followed. */
type Part<T, S extends Side> = Type extends T ? Unchecked : Infer<T, S>;

type OfComposite<T, S extends Side> =
  T extends ListType<infer Item>
    ? S extends 'given'
      ? readonly Part<Item, S>[]
      : Part<Item, S>[]
    : T extends RecordType<infer Fields>
      ? OfRecord<{ -readonly [Key in keyof Fields]: Part<Fields[Key], S> }>
      : T extends DictionaryType<infer Key, infer Item>
        ? OfDictionary<Key, Part<Item, S>, S>
        : T extends OneOfType<infer Values>
          ? Values
          : T extends FunctionType<infer Takes extends readonly unknown[], infer Gives>
            ? OfFunction<Takes, Gives, S>
            : never;

/** Shows an intersection as one object. */
type Merged<Members> = { [Key in keyof Members]: Members[Key] } & {};

/** A key that may hold nothing may be left out. */
type OfRecord<Members> = Merged<
  { [Key in keyof Members as undefined extends Members[Key] ? never : Key]: Members[Key] } & {
    [Key in keyof Members as undefined extends Members[Key] ? Key : never]?: Members[Key];
  }
>;

type OfDictionary<Key, Item, S extends Side> = [Key] extends ['string' | 'char']
  ? Record<string, Item>
  : [Key] extends [OneOfType<infer Names extends string>]
    ? Partial<Record<Names, Item>>
    : S extends 'given'
      ? ReadonlyMap<Part<Key, S>, Item>
      : Map<Part<Key, S>, Item>;

/** The host gives a function of its own, and takes a callback. A result that is not declared is not checked. */
type OfFunction<Takes extends readonly unknown[], Gives, S extends Side> = readonly Type[] extends Takes
  ? OfName<'function', S>
  : S extends 'given'
    ? (...args: Each<Takes, 'taken'>) => undefined extends Gives ? unknown : OrLater<Part<Gives, 'given'>>
    : Callback<InferList<Takes, 'given'>, undefined extends Gives ? Unchecked : Part<Gives, 'taken'>>;

type OrLater<T> = T | PromiseLike<T>;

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

/** Makes TypeScript keep the literals in `() => ({ kind: 'food' })`, which it reads before it has seen the signature. */
type Literals = '' | 0 | false | readonly Literals[] | { readonly [key: string]: Literals };

/** As wide as `unknown`. The tuple makes TypeScript read `() => [1, 'one']` as one before it has seen the signature. */
// biome-ignore lint/suspicious/noConfusingVoidType: without strictNullChecks, no other member takes a void result
type Anything = NonNullable<unknown> | null | undefined | void | readonly [never] | Literals;

export type Output<Of, S extends Side, Otherwise> = Of extends { readonly output: infer T }
  ? Infer<T, SideOf<Of, S>>
  : Of extends { readonly outputs: infer Types extends readonly Type[] }
    ? S extends 'given'
      ? Readonly<InferList<Types, S>>
      : Each<Types, SideOf<Of, S>>
    : S extends 'given'
      ? Anything
      : Otherwise;
