import type { DropLog } from '../../../src/contract/values/drop-log.js';
import type { StateWalk } from '../../../src/contract/values/state-walk.js';
import {
  ClassId,
  Context,
  JsObject,
  JsString,
  Runtime,
  Shape,
  TYPED_ARRAYS,
  TypedArrayData,
  VALUE_SIZE,
} from '../quickjs/binary.js';

interface Heap {
  readonly runtime: number;
  readonly context: number;
  readonly drops: DropLog;
}

const COPIED_CLASSES: readonly number[] = [ClassId.object, ClassId.array, ClassId.date, ClassId.map, ClassId.set];

/** Finds what a copy leaves out of one state in QuickJS's heap. Other values are not searched, so calls pay nothing. */
export class GuestStateLosses {
  readonly #heap: Heap;
  readonly #walk: StateWalk;
  readonly #buffers = new Set<number>();
  /** Objects of one shape have the same prototype and keys, and often come in runs. */
  #lastShape = 0;

  constructor(heap: Heap, walk: StateWalk) {
    this.#heap = heap;
    this.#walk = walk;
  }

  /** Call it once for each object, with the walk at that object. */
  inspect(words: Int32Array, object: number, classId: number): void {
    const { context, drops } = this.#heap;
    if (classId >= ClassId.firstTypedArray && classId < ClassId.firstTypedArray + TYPED_ARRAYS.length) {
      const buffer = words[(words[(object + JsObject.opaque) >> 2] + TypedArrayData.buffer) >> 2];
      if (this.#buffers.has(buffer)) drops.add('buffer', this.#walk);
      this.#buffers.add(buffer);
    } else if (!COPIED_CLASSES.includes(classId)) return;
    const shape = words[(object + JsObject.shape) >> 2];
    if (shape === this.#lastShape) return;
    this.#lastShape = shape;
    const builtIn = words[(words[(context + Context.classPrototypes) >> 2] + classId * VALUE_SIZE) >> 2];
    if (classId !== ClassId.object && words[(shape + Shape.prototype) >> 2] !== builtIn)
      drops.add('subclass', this.#walk);
    if (this.#hasHiddenKey(words, shape)) drops.add('hidden', this.#walk);
  }

  #hasHiddenKey(words: Int32Array, shape: number): boolean {
    const atoms = words[(this.#heap.runtime + Runtime.atoms) >> 2] >> 2;
    const count = words[(shape + Shape.count) >> 2];
    this.#walk.expect(count);
    for (let index = 0; index < count; index++) {
      const property = (shape + Shape.properties + index * Shape.propertySize) >> 2;
      const flags = words[property] >>> Shape.flagsShift;
      // The atom is 0 for a deleted property, and negative for an index.
      const atom = words[property + 1];
      if (atom === 0 || flags & Shape.isLength) continue;
      if (!(flags & Shape.enumerable)) return true;
      if (atom > 0 && words[(words[atoms + atom] + JsString.kind) >> 2] >>> JsString.kindShift !== JsString.plainKind)
        return true;
    }
    return false;
  }
}
