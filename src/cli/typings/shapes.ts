import type { HostClass } from '../host-classes.js';

/** What a declared type says about a value, in terms that both TypeScript and LuaLS have. */
export type Shape =
  | { readonly kind: 'any' | 'nothing' | 'boolean' | 'string' | 'bytes' | 'number' | 'integer' | 'bigint' }
  | { readonly kind: 'date' | 'void' | 'object' }
  | { readonly kind: 'function'; readonly of?: FunctionShape; readonly side?: Side }
  | { readonly kind: 'null'; readonly side?: Side }
  | { readonly kind: 'numbers'; readonly name: string }
  | { readonly kind: 'class'; readonly of: HostClass; readonly side?: Side }
  | { readonly kind: 'set'; readonly item: Shape }
  | { readonly kind: 'pairs'; readonly key: Shape; readonly value: Shape }
  | { readonly kind: 'results'; readonly items: readonly Field[] }
  | { readonly kind: 'literal'; readonly value: string | number | boolean }
  | { readonly kind: 'list'; readonly item: Shape; readonly side?: Side }
  | { readonly kind: 'map'; readonly key?: Shape; readonly value: Shape }
  | {
      readonly kind: 'record';
      readonly fields: readonly Field[];
      /** Set if it is known to have further keys. */
      readonly isOpen?: boolean;
      /** Set if a further key is refused. */
      readonly isStrict?: boolean;
      readonly side?: Side;
    }
  | { readonly kind: 'union'; readonly members: readonly Shape[] };

export interface Field {
  readonly name: string;
  readonly description?: string | undefined;
  readonly shape: Shape;
  readonly optional: boolean;
}

export interface FunctionShape {
  readonly name: string;
  readonly description: string | undefined;
  /** Nothing if they are not declared. */
  readonly parameters: readonly Field[] | undefined;
  readonly result: Shape;
  /** A host function that waits, or a request that a plugin may leave out. */
  readonly isAsync: boolean;
  readonly isOptional: boolean;
}

/** What the plugin hands to a check, or what it gets from one. */
export type Side = 'input' | 'output';

export const ANY: Shape = { kind: 'any' };

export const orNothing = (shape: Shape): Shape => ({ kind: 'union', members: [shape, { kind: 'nothing' }] });

export function takesNothing(shape: Shape): boolean {
  return shape.kind === 'union' && shape.members.some(({ kind }) => kind === 'nothing');
}
