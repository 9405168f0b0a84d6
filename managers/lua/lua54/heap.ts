// Finds threads and functions by walking the collector's list of all objects.
import { Closure, Collectable, Global, LocalVariable, Proto, State, Tag } from './binary.js';
import type { LuaFrames } from './frames.js';
import type { LuaInstance } from './instance.js';

const TYPE_BITS = 0x3f;
const MAX_NAME = 256;
/** No object is smaller, which bounds a walk through damaged memory. */
const LEAST_SIZE = 16;

/** The addresses of the objects with this tag, newest first, without those that the collector is about to free. */
export function objectsOf({ words, bytes }: LuaInstance, main: number, tag: number): number[] {
  const global = words[(main + State.global) >> 2];
  const deadWhite = bytes[global + Global.currentWhite] ^ Collectable.whiteBits;
  const found: number[] = [];
  let object = words[(global + Global.allObjects) >> 2];
  for (let left = bytes.length / LEAST_SIZE; object && left > 0; left--) {
    const isDead = (bytes[object + Collectable.marked] & deadWhite & Collectable.whiteBits) !== 0;
    if (bytes[object + Collectable.type] === (tag & TYPE_BITS) && !isDead) found.push(object);
    object = words[(object + Collectable.next) >> 2];
  }
  return found;
}

/** The functions that were compiled from a file, oldest first. */
export function functionsOf(lua: LuaInstance, main: number, frames: LuaFrames, path: string): number[] {
  const isOwn = (closure: number): boolean =>
    frames.sourceOf(lua.words[(closure + Closure.function) >> 2]) === `@${path}`;
  return objectsOf(lua, main, Tag.luaClosure).filter(isOwn).reverse();
}

/** The names of the local variables that last to the end of a function. */
export function outermostLocals({ words }: LuaInstance, frames: LuaFrames, closure: number): string[] {
  const proto = words[(closure + Closure.function) >> 2];
  const first = words[(proto + Proto.locals) >> 2];
  const lastPc = words[(proto + Proto.codeSize) >> 2] - 1;
  return Array.from(
    { length: words[(proto + Proto.localCount) >> 2] },
    (_, index) => first + index * LocalVariable.size,
  )
    .filter((local) => words[(local + LocalVariable.endPc) >> 2] >= lastPc)
    .map((local) => frames.text(words[(local + LocalVariable.name) >> 2], MAX_NAME));
}
