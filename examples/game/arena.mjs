// The game itself, which knows nothing of plugins. It reads no clock and draws no random numbers.
const WIDTH = 1000;
const HEIGHT = 640;
const SHIP = { radius: 15, thrust: 0.17, drag: 0.955, turn: 0.13, reloadTicks: 45 };
const AT_REST = { vx: 0, vy: 0, angle: 0, score: 0, firedAt: 0, words: '' };
const SHOT = { speed: 8, ticks: 60 };
const MAX_GEMS = 50;
const MAX_WORDS_LENGTH = 30;
const VORTEX_TICKS = 30;
const NEWS = { most: 4, repeatTicks: 300 };

const clamp = (value, least, most) => Math.min(Math.max(value || 0, least), most);
const inside = (x, y) => ({ x: clamp(x, 25, WIDTH - 25), y: clamp(y, 25, HEIGHT - 25) });
const nearest = (to, things) => things.toSorted((a, b) => to.distanceTo(a) - to.distanceTo(b))[0];

export class Entity {
  angleTo({ x, y }) {
    return Math.atan2(y - this.y, x - this.x);
  }

  distanceTo({ x, y }) {
    return Math.hypot(x - this.x, y - this.y);
  }
}

export class Ship extends Entity {
  #arena;

  constructor(arena) {
    super();
    this.#arena = arena;
  }

  gem() {
    return nearest(this, this.#arena.gems);
  }

  foe() {
    const foes = this.#arena.flying.filter((ship) => ship !== this);
    return nearest(this, foes);
  }

  reward(points) {
    this.score += points;
    this.#arena.bursts.push({ x: this.x, y: this.y, color: this.color, points });
  }
}

export class Arena {
  tick = 0;
  gems = [];
  /** What happened in the last tick, for the page to show. */
  bursts = [];
  /** By id, so that a ship and its score outlive any one pilot. */
  #ships = new Map();
  #shots = [];
  #vortex;
  #lastGemId = 0;
  // The rest is not part of a snapshot.
  #pilots = new Map();
  #items = new Map();
  #news = [];
  #allows;
  #complain;

  /** `allows(event, data)` says whether something may happen. `complain(error)` gets what a pilot or an item throws. */
  constructor(allows, complain) {
    this.#allows = allows;
    this.#complain = complain;
  }

  get flying() {
    return [...this.#ships.values()].filter((ship) => this.#pilots.has(ship.id));
  }

  /** A ship by its name, or a gem by its number. */
  find(id) {
    return this.#ships.get(id) ?? this.gems.find((gem) => gem.id === id);
  }

  /** Gives the function that takes the pilot out again. */
  launch(id, color, pilot) {
    const { size } = this.#ships;
    const start = { id, ...inside((150 + size * 382) % WIDTH, (120 + size * 270) % HEIGHT), ...AT_REST };
    this.#ships.set(id, Object.assign(this.#ships.get(id) ?? Object.assign(new Ship(this), start), { color }));
    this.#pilots.set(id, pilot);
    return () => this.#pilots.delete(id);
  }

  keepShips(isWanted) {
    for (const id of this.#ships.keys()) if (!isWanted(id)) this.#ships.delete(id);
  }

  /** Gives the function that removes it. */
  defineItem(name, item) {
    this.#items.set(name, item);
    return () => this.#items.delete(name);
  }

  spawn(item, x, y) {
    if (!this.#items.has(item)) throw new Error(`There is no item ${item}. Define it first.`);
    if (this.gems.length >= MAX_GEMS) return;
    this.gems.push(Object.assign(new Entity(), { id: ++this.#lastGemId, item, ...inside(x, y) }));
  }

  setVortex(x, y, pull) {
    this.#vortex = { ...inside(x, y), pull: clamp(pull, -1, 1), endsAt: this.tick + VORTEX_TICKS };
  }

  /** What goes wrong in every tick is reported once in five seconds. */
  report(kind, text) {
    const isRecent = (old) => old.text === text && Math.abs(this.tick - old.tick) < NEWS.repeatTicks;
    if (kind === 'bad' && this.#news.some(isRecent)) return;
    this.#news = [...this.#news, { kind, text, tick: this.tick }].slice(-NEWS.most);
  }

  advance() {
    this.tick++;
    this.bursts = [];
    if (this.#vortex?.endsAt < this.tick) this.#vortex = undefined;
    for (const ship of this.flying) this.#attempt(() => this.#steer(ship, this.#pilots.get(ship.id)?.(ship) ?? {}));
    for (const ship of this.#ships.values()) this.#move(ship);
    for (const gem of this.gems) this.#attempt(() => this.#offer(gem));
    this.#shots = this.#shots.filter((shot) => this.#fly(shot));
    this.gems = this.gems.filter((gem) => this.#items.has(gem.item));
  }

  /** `state` is plain data. `objects` lets a rewind bring back the very ships and gems that others still hold. */
  snapshot() {
    const { tick, gems } = this;
    const ships = [...this.#ships.values()];
    const state = { tick, ships, gems, shots: this.#shots, vortex: this.#vortex, lastGemId: this.#lastGemId };
    return { state: structuredClone(state), objects: new Map([...ships, ...gems].map((each) => [each.id, each])) };
  }

  restore({ state, objects = new Map() }) {
    const { tick, ships, gems, shots, vortex, lastGemId } = structuredClone(state);
    const revive = (record, blank) => Object.assign(objects.get(record.id) ?? blank, record);
    this.#ships = new Map(ships.map((ship) => [ship.id, revive(ship, new Ship(this))]));
    this.gems = gems.map((gem) => revive(gem, new Entity()));
    [this.tick, this.bursts, this.#shots, this.#vortex, this.#lastGemId] = [tick, [], shots, vortex, lastGemId];
  }

  /** What the page draws. Later ticks do not change it. */
  frame() {
    const ships = [...this.#ships.values()].map((ship) => ({ ...ship, isFlying: this.#pilots.has(ship.id) }));
    const gems = this.gems.map((gem) => ({ ...gem, ...this.#items.get(gem.item) }));
    const shots = this.#shots.map((shot) => ({ ...shot }));
    const { tick, bursts } = this;
    return { tick, ships, gems, bursts, shots, vortex: this.#vortex, news: this.#news };
  }

  /** A pilot or an item that throws misses its turn. */
  #attempt(work) {
    try {
      work();
    } catch (error) {
      this.#complain(error);
    }
  }

  #steer(ship, { heading, aim, say }) {
    ship.words = ['string', 'number'].includes(typeof say) ? String(say).slice(0, MAX_WORDS_LENGTH) : '';
    if (Number.isFinite(heading)) {
      const off = Math.atan2(Math.sin(heading - ship.angle), Math.cos(heading - ship.angle));
      ship.angle += clamp(off, -SHIP.turn, SHIP.turn);
      ship.vx += Math.cos(ship.angle) * SHIP.thrust;
      ship.vy += Math.sin(ship.angle) * SHIP.thrust;
    }
    if (!Number.isFinite(aim) || this.tick - ship.firedAt < SHIP.reloadTicks) return;
    ship.firedAt = this.tick;
    const vx = Math.cos(aim) * SHOT.speed;
    const vy = Math.sin(aim) * SHOT.speed;
    this.#shots.push({ by: ship.id, color: ship.color, x: ship.x, y: ship.y, vx, vy, endsAt: this.tick + SHOT.ticks });
  }

  #move(ship) {
    const vortex = this.#vortex;
    if (vortex && this.#pilots.has(ship.id)) {
      const away = Math.max(ship.distanceTo(vortex), 60);
      const [dx, dy] = [vortex.x - ship.x, vortex.y - ship.y].map((part) => (part / away) * vortex.pull * (12 / away));
      ship.vx += dx - dy;
      ship.vy += dy + dx;
    }
    const wanted = { x: ship.x + ship.vx, y: ship.y + ship.vy };
    Object.assign(ship, inside(wanted.x, wanted.y));
    ship.vx *= ship.x === wanted.x ? SHIP.drag : -0.8;
    ship.vy *= ship.y === wanted.y ? SHIP.drag : -0.8;
  }

  #offer(gem) {
    const ship = this.flying.find((each) => each.distanceTo(gem) < SHIP.radius + 12);
    if (!ship) return;
    this.gems = this.gems.filter((other) => other !== gem);
    this.#items.get(gem.item)?.onPickup(ship);
  }

  /** Says whether the shot flies on. */
  #fly(shot) {
    shot.x += shot.vx;
    shot.y += shot.vy;
    const by = this.#ships.get(shot.by);
    if (!by) return false;
    const target = this.flying.find((ship) => ship !== by && ship.distanceTo(shot) < SHIP.radius);
    if (!target) return this.tick < shot.endsAt;
    if (!this.#allows('hit', { target, by })) return false;
    target.vx += shot.vx * 0.6;
    target.vy += shot.vy * 0.6;
    const points = Math.min(target.score, 1);
    target.score -= points;
    by.score += points;
    this.bursts.push({ x: target.x, y: target.y, color: shot.color, points });
    return false;
  }
}
