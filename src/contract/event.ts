import { PluginError } from './errors.js';
import { checkOptions, type OptionRules } from './options.js';
import { quote } from './text.js';
import { Checks, type ClassRules } from './values/checks.js';
import type { Choice, Infer, Signature, Type, Unchecked } from './values/types.js';
import { describeValue, isPlainObject } from './values/values.js';

/** What a listener can ask for under one key of its filter: a plain value, or one of the host's objects. */
export type FilterValue = Choice | bigint | object;

/** `T` is the type of the event's data, and `A` the type of an answer. */
export interface EventOptions<T extends Type = Type, A extends Type = Type, Data = Unchecked> {
  /** The type of the event's data. Without it, the data is not checked. */
  readonly type?: T;
  /** The type of a listener's result, for `collect`. */
  readonly answer?: A;
  /** With `'host'`, no plugin may emit the event. */
  readonly from?: 'host';
  /** The keys that a listener's filter may have. Each function gives an event's value for its key. */
  readonly filters?: { readonly [key: string]: (data: Data) => FilterValue | undefined | null };
  /** Describes the event in the files that `plugbay types` writes. */
  readonly description?: string;
}

/** What `defineEvent` gives. */
export interface EventDefinition<T extends Type = Type, A extends Type = Type> {
  readonly name: string;
  readonly options: EventOptions<T, A>;
}

/** A type that was not declared is not checked. */
type Taken<T> = Type extends T ? Unchecked : Infer<T, 'taken'>;
type Given<T> = Type extends T ? unknown : Infer<T, 'given'>;

/** As `EventOptions`, with the data's type for the filters to take. */
export type TypedEventOptions<T extends Type, A extends Type> = EventOptions<T, A, NoInfer<Taken<T>>>;

/** The data may be left out only if the event can do without. */
export type EmitRest<E, Options> =
  E extends EventDefinition<infer T>
    ? undefined extends Given<T>
      ? [data?: Given<T>, options?: Options]
      : [data: Given<T>, options?: Options]
    : never;

export type AnswerTo<E> = E extends EventDefinition<Type, infer A> ? Taken<A> : never;

const RULES: OptionRules = {
  type: () => true,
  answer: () => true,
  from: ["'host', or leave it out", (from) => from === 'host'],
  filters: [
    'a function for each key, as in { name: (data) => data.name }',
    (filters) => isPlainObject(filters) && Object.values(filters).every((filter) => typeof filter === 'function'),
  ],
  description: ['a string', (text) => typeof text === 'string'],
};

export const listenerName = (event: string): string => `its listener for ${quote(event)}`;

/** An event with its checks made ready. One that nobody has registered has no options. */
export class HostEvent {
  readonly isFromHost: boolean;
  readonly filters: ReadonlyMap<string, (data: unknown) => unknown>;
  /** The data is its one argument. */
  readonly data: Checks | undefined;
  /** An answer is its result. */
  readonly answer: Checks | undefined;
  /** The signature of a call to a listener whose result nobody wants. */
  readonly told: Signature;
  /** The signature of a call to a listener for its answer. */
  readonly asked: Signature;

  constructor(name = '', { type, answer, from, filters = {} }: EventOptions = {}, classes?: ClassRules) {
    const subject = `the data of the event ${quote(name)}`;
    this.isFromHost = from === 'host';
    this.filters = new Map(Object.entries(filters));
    this.data = type === undefined ? undefined : new Checks(name, { inputs: [type] }, classes, subject);
    this.answer = answer === undefined ? undefined : new Checks(listenerName(name), { output: answer }, classes);
    const inputs = this.data?.signature.inputs;
    this.told = { crossing: 'event', inputs };
    this.asked = { inputs, output: this.answer?.signature.output ?? 'any' };
  }
}

/** Describes an event. Pass the result to `registerEvent`, `emit` and `collect`, and TypeScript infers their types. */
export function defineEvent<const T extends Type = Type, const A extends Type = Type>(
  name: string,
  options: TypedEventOptions<T, A> = {},
): EventDefinition<NoInfer<T>, NoInfer<A>> {
  if (typeof name !== 'string' || name === '')
    throw new PluginError('BAD_CONFIG', `An event's name is ${describeValue(name)}. Give it a name such as 'tick'.`);
  if (!isPlainObject(options))
    throw new PluginError(
      'BAD_CONFIG',
      `The options of the event ${name} are ${describeValue(options)}. Pass an object.`,
    );
  checkOptions(`The event ${name}'s `, options, RULES);
  // A wrong type is reported where it is written, not where the event is registered.
  new HostEvent(name, options);
  return Object.freeze({ name, options: Object.freeze({ ...options }) });
}

/** For a method that takes a name or a definition. */
export function nameIn(given: string | { readonly name: string }): string {
  return typeof given === 'object' && typeof given?.name === 'string' ? given.name : (given as string);
}
