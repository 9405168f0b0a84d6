import type { HostClass } from '../contract/values/kinds.js';
import { describeValue } from '../contract/values/values.js';
import type { References } from './write-state.js';

interface SavedClass extends HostClass {
  readonly saved: { readonly name: string; id(object: object): unknown } | undefined;
  isValid(object: object): boolean;
}

/** A save names the host's objects by their classes and ids, and holds no function. */
export function savedReferences(classes: { classOf(value: object): SavedClass | undefined }): References {
  return {
    classOf: (value) => classes.classOf(value),
    recordName: (record) => classes.classOf(record)?.name,
    identify(value, walk) {
      const known = typeof value === 'function' ? undefined : classes.classOf(value);
      if (!known)
        return walk.refuse('a function, which a save cannot hold', 'Save a name for it, and make it again in onLoad.');
      const { saved, name } = known;
      if (!known.isValid(value)) return { name: saved?.name ?? name };
      if (!saved) {
        const remedy = 'Leave it out, or have the host register the class with id and find.';
        return walk.refuse(`an instance of ${name}, which has no id`, remedy);
      }
      const id = saved.id(value);
      if (['string', 'number', 'bigint'].includes(typeof id)) return { name: saved.name, id };
      const remedy = "Have the host's id give a string or a number.";
      return walk.refuse(`an instance of ${name}, whose id is ${describeValue(id)}`, remedy);
    },
  };
}
