import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { optional } from 'plugbay';
import { createHost, NODE, sleep, TARGETS, WORKERS } from './host.js';

export const EVERYWHERE = [...TARGETS, ...WORKERS];
/** Where plugins get handles. A Node plugin on the host's thread gets the objects themselves. */
export const WITH_HANDLES = EVERYWHERE.filter((target) => target !== NODE);

export class Vec2 {
  constructor(x, y) {
    Object.assign(this, { x, y });
  }
}

export class Entity {
  hp = 10;
  pos = new Vec2(1, 2);
  secret = 'hunter2';
  gold = 5;
  removed = false;

  constructor(id, name) {
    Object.assign(this, { id, name });
  }

  damage(amount) {
    this.hp -= amount;
    return this.hp <= 0;
  }

  destroy() {
    this.removed = true;
  }

  hidden() {
    return this.secret;
  }
}

export class Boss extends Entity {
  phase = 1;
}

/** In JavaScript, `host` is `api.host`, and the world's names can be used as in Lua. */
const inJs = (source) =>
  `let api, host; export function onLoad(given, state) { api = given; host = api.host; return typeof init === 'function' ? init(state) : undefined; } ${source}`;

/** A small game, as a host would write it. `more` registers what one test needs. */
export function createWorld(target, more = () => {}, options = {}) {
  const host = createHost(target, options);
  const entities = [];
  const items = new Map();
  const spawn = (name, Kind = Entity) => entities[entities.push(new Kind(entities.length + 1, name)) - 1];
  host.loader.context((context) => {
    context.registerNamespace('world');
    context.registerNamespace('items');
    context.registerFunction('world.spawn', (name, pos) => Object.assign(spawn(name), pos && { pos }), {
      inputs: ['string', optional(Vec2)],
      output: Entity,
    });
    context.registerFunction('world.each', (visit) => entities.forEach((entity) => void visit(entity)), {
      inputs: ['function'],
      functions: 'borrow',
    });
    context.registerFunction(
      'items.register',
      function (item) {
        const apply = () => {
          items.set(item.name, item);
          return () => items.delete(item.name);
        };
        return this.effect(apply, { key: `item ${item.name}` });
      },
      { inputs: ['map'], functions: 'keep' },
    );
    context.registerClass(Vec2, { fields: { x: 'f64', y: 'f64' }, copy: ({ x, y }) => new Vec2(x, y) });
    context.registerClass(Entity, {
      fields: {
        id: 'u32',
        name: 'string',
        hp: { type: 'i32', write: true },
        pos: { type: Vec2, write: true },
        gold: { permission: 'bank', write: true },
      },
      methods: { damage: { inputs: ['i32'], output: 'bool' }, destroy: { permission: 'admin' } },
      valid: (entity) => !entity.removed,
      id: (entity) => entity.id,
      find: (id) => entities.find((entity) => entity.id === id && !entity.removed),
    });
    context.registerClass(Boss, { fields: ['phase'], methods: { damage: { permission: 'slayer' } } });
    context.registerValue('Team', { RED: 1, BLUE: 2 });
    more(context);
  });
  const adapt = (plugin) => ({ ...plugin, js: plugin.isWhole ? plugin.js : plugin.js && inJs(plugin.js) });
  /** Gives the function that calls the plugin, as `call(name, ...args)`. */
  async function load(plugin, id) {
    const loaded = await host.load(adapt(plugin), id);
    return Object.assign((name, ...args) => loaded.callFunctionAsync(name, args), { plugin: loaded });
  }
  return { ...host, entities, items, spawn, load, write: (id, plugin) => host.write(id, adapt(plugin)) };
}

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');
// While a flag differs, V8 refuses Node's cache of its own code, and each worker starts much more slowly.
setFlagsFromString('--no-expose-gc');

/** Which of these weak references still have their targets, after the host's collector and its finalizers have run. */
export async function alive(refs) {
  for (let round = 0; round < 2; round++) {
    await sleep(1);
    gc();
  }
  return refs.map((ref) => ref.deref() !== undefined);
}
