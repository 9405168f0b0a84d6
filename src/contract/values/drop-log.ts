import type { ValueWalk } from './values.js';

const WARNINGS = {
  metatable: 'has a metatable, which is not copied. Set it again where the table arrives, or give a plain table.',
  proxy:
    'is an empty table with a metatable, so what it shows through that metatable is not copied. Give the table that holds the data.',
  holes: 'is an array with holes, which become undefined. Fill the holes, or use a Map.',
  properties:
    'has named properties, which are copied only from a plain object. Move them to one. An empty Lua table arrives as an array.',
  subclass: 'is an instance of a subclass, and comes back as its built-in class. Wrap it again in onLoad.',
  computed:
    'is a getter, a setter or a proxy, of which only the present value is kept. Save plain data, and wrap it again in onLoad.',
  hidden:
    'has a symbol as a key, or a property that is not enumerable. A save keeps neither, so use an ordinary property.',
  buffer:
    'shares its buffer with another typed array, and comes back with a buffer of its own. Save one of them, and make the other in onLoad.',
} as const;

/** Tells a plugin's author what a copy leaves out: once for each function and kind of loss, with the first path. */
export class DropLog {
  readonly #warn: (message: string) => void;
  readonly #told = new Map<string, Set<string>>();
  #waiting: string[] | undefined;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  add(kind: keyof typeof WARNINGS, walk: ValueWalk): void {
    // What is only logged or thrown loses nothing that the plugin needs.
    if (walk.signature.crossing === 'data') return;
    const told = this.#told.get(walk.subject) ?? new Set();
    if (told.has(kind)) return;
    this.#told.set(walk.subject, told.add(kind));
    this.#waiting ??= [];
    this.#waiting.push(`${walk.where()} ${WARNINGS[kind]}`);
  }

  /** Looks for holes and named properties in a list, a collection or a date of the host's own heap. */
  inspect(part: object, walk: ValueWalk): void {
    const length = Array.isArray(part) ? part.length : 0;
    const members = Object.values(part).length;
    if (members === length && (length === 0 || !(part as unknown[]).includes(undefined))) return;
    let items = 0;
    for (let index = 0; index < length; index++) if (index in part) items++;
    if (items < length) this.add('holes', walk);
    if (members > items) this.add('properties', walk);
  }

  /** Call this when the copy is done. A host's logger may call the plugin, which must not run while it is being read. */
  flush(): void {
    const messages = this.#waiting;
    if (messages === undefined) return;
    this.#waiting = undefined;
    for (const message of messages) this.#warn(message);
  }
}
