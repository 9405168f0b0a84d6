import type { HostClass, ValueWalk } from '../../../src/sandbox/index.js';
import { type Fields, field, HOST_CLASS, mapOf, maybe, recordOf, TEXT } from '../../shared/images.js';
import {
  type Copying,
  type LuaEngine,
  type LuaKit,
  LuaType,
  type Ref,
  type Shape,
  type Thread,
} from '../engine/engine.js';
import type { Prelude } from '../engine/prelude.js';
import { callOnTop, callPrelude, keepTable } from './handles.js';

interface Pusher {
  push(L: Thread, value: unknown, type: undefined, walk: ValueWalk): void;
}

/** What the records of one class share, if they come from one field or from none. */
interface RecordType {
  readonly shape: Shape | undefined;
  /** For a field's records: the metatable that makes them read-only. */
  readonly template: Ref | undefined;
}

/** How the instances of by-value classes look in Lua: tables, with a metatable from the host's prelude if they have one. */
export class LuaRecords {
  readonly #lua: LuaEngine;
  readonly #prelude: Prelude;
  readonly #kit: LuaKit;
  /** The names of the prelude's classes, by their metatables. */
  #names = new Map<unknown, string>();
  /** By class and field. The maps are replaced and never changed, since a checkpoint may have them. */
  #types: ReadonlyMap<HostClass, ReadonlyMap<string | undefined, RecordType>> = new Map();

  constructor(lua: LuaEngine, prelude: Prelude, kit: LuaKit) {
    this.#lua = lua;
    this.#prelude = prelude;
    this.#kit = kit;
  }

  findGuestClass(L: Thread, name: string): Ref | undefined {
    const lua = this.#lua;
    lua.pushRef(L, this.#prelude.globals);
    lua.pushField(L, lua.top(L), name);
    if (lua.typeAt(L, -1) !== LuaType.table) return undefined;
    this.#names.set(lua.identityAt(L, -1), name);
    // The templates that were made while the prelude ran lack the class.
    this.#types = new Map();
    return lua.keep(L, -1);
  }

  /** Gives the name of the prelude's class that the table at `index` has. */
  guestClassAt(L: Thread, index: number): string | undefined {
    const lua = this.#lua;
    if (this.#names.size === 0 || !lua.pushMetatable(L, index)) return undefined;
    const name = this.#names.get(lua.identityAt(L, -1));
    lua.setTop(L, -2);
    return name;
  }

  /** The caller has made room for eight values. */
  push(L: Thread, record: object, walk: ValueWalk, pusher: Pusher): void {
    const lua = this.#lua;
    const known = this.#kit.classOf(record) as HostClass;
    const keys = known.copied as readonly string[];
    const field = this.#kit.fieldAt(walk);
    let type = this.#types.get(known)?.get(field);
    const shape = type?.shape;
    walk.enter(record);
    if (shape) lua.pushLike?.(L, shape);
    else lua.pushTable(L, 'map', keys.length);
    for (let at = 0; at < keys.length; at++) {
      walk.at(keys[at]);
      if (!shape) pusher.push(L, keys[at], undefined, walk);
      pusher.push(L, (record as Record<string, unknown>)[keys[at]], undefined, walk);
      if (shape) lua.setMember?.(L, shape, at);
      else lua.setPair(L);
    }
    walk.leave();
    const metatable = known.guest === undefined ? undefined : this.giveClass(L, known);
    type ??= this.#addType(L, known, field, metatable);
    if (type.template) this.#show(L, type.template);
  }

  /** Gives the record on top its class from the prelude, if it has one, and gives that metatable. */
  giveClass(L: Thread, known: HostClass): Ref | undefined {
    const metatable = this.#kit.guestClasses.typeFor(known, () => this.#lua.keep(L, -1));
    if (metatable) this.#lua.setMetatable(L, metatable);
    return metatable;
  }

  fields({ ref, shape, identity }: Copying): Fields {
    const type = recordOf<RecordType>({ shape: maybe(shape), template: maybe(ref) });
    return {
      recordTypes: field(
        mapOf(HOST_CLASS, mapOf(maybe(TEXT), type)),
        () => this.#types,
        (types) => (this.#types = types),
      ),
      // These do not change after the prelude has run.
      guestNames: field(
        mapOf(identity, TEXT),
        () => this.#names,
        (names) => (this.#names = names as Map<unknown, string>),
      ),
    };
  }

  #show(L: Thread, template: Ref): void {
    const lua = this.#lua;
    if (lua.showThrough) lua.showThrough(L, template);
    else callOnTop(lua, L, this.#prelude.show, template);
  }

  #addType(L: Thread, known: HostClass, field: string | undefined, metatable: Ref | undefined): RecordType {
    const type = {
      shape: this.#newShape(L, known.copied as readonly string[]),
      template: field === undefined ? undefined : this.#newTemplate(L, field, metatable),
    };
    this.#types = new Map(this.#types).set(known, new Map(this.#types.get(known)).set(field, type));
    return type;
  }

  #newShape(L: Thread, keys: readonly string[]): Shape | undefined {
    const lua = this.#lua;
    if (!lua.shapeOf) return undefined;
    lua.pushTable(L, 'map', keys.length);
    for (const key of keys) {
      lua.pushText(L, key);
      lua.pushBoolean(L, false);
      lua.setPair(L);
    }
    const shape = lua.shapeOf(L, keys);
    keepTable(lua, L);
    return shape;
  }

  #newTemplate(L: Thread, field: string, metatable: Ref | undefined): Ref {
    const lua = this.#lua;
    lua.pushRef(L, this.#prelude.newTemplate);
    lua.pushText(L, field.toWellFormed());
    if (metatable) lua.pushRef(L, metatable);
    callPrelude(lua, L, metatable ? 2 : 1);
    return keepTable(lua, L);
  }
}
