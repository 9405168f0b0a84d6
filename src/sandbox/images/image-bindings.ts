// What the loader and an engine's kit need of each other, to write an image and to continue from one.

import type { Scope } from '../../contract/images/codecs.js';
import type { Call } from '../../contract/manager.js';
import type { KeptFunction } from '../references/callback-refs.js';

/** The kit's side. */
export interface ImagedKit {
  /** `referenceTo` gives the number under which the save names an object or a function. */
  write(referenceTo: (value: object) => number): unknown;
  writeKept(kept: KeptFunction): unknown;
  readKept(data: unknown, isListener: boolean): KeptFunction;
  /** Ends a restore of the kit, when all that its handles may stand for exists. */
  link(data: unknown, resolve: (reference: number) => object): void;
  continueWait(call: Call, promise: Promise<unknown>, note: unknown): void;
}

/** The loader's side. */
export interface ImageBindings {
  readonly lookUp: Omit<Scope, 'size'>;
  /** What the kit wrote, if the plugin is being continued. */
  readonly kitData: unknown;
  attach(kit: ImagedKit): void;
}

/** The function that goes on after a wait, with what an image holds of it. */
export interface DescribedResume {
  describe?: (() => unknown) | undefined;
}
