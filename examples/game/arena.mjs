// The game itself, which knows nothing of plugins.
const WIDTH = 1000;
const HEIGHT = 640;
const SHIP = { radius: 15, thrust: 0.17, drag: 0.955, turn: 0.13, reloadTicks: 45 };
const SHOT = { speed: 8, ticks: 60 };
const MAX_GEMS = 50;

const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
const clamp = (value, least, most) => Math.min(Math.max(value || 0, least), most);
const inside = (x, y) => ({ x: clamp(x, 25, WIDTH - 25), y: clamp(y, 25, HEIGHT - 25) });
const nearest = (to, things) =>
  things.reduce((best, each) => (best && distance(to, best) < distance(to, each) ? best : each), undefined);

export class Arena {
  tick = 0;
  /** By their mod's id, so that a ship and its score outlive any one version of the code. */
  ships = new Map();
  gems = [];
  shots = [];
  /** What happened in the last tick, for the page to show. */
  bursts = [];
  vortex = undefined;

  shipOf(id) {
    if (!this.ships.has(id)) {
      const place = inside(Math.random() * WIDTH, Math.random() * HEIGHT);
      this.ships.set(id, {
        id,
        ...place,
        vx: 0,
        vy: 0,
        angle: 0,
        score: 0,
        firedAt: 0,
        color: 0xffffff,
        isFlying: false,
      });
    }
    return this.ships.get(id);
  }

  /** The arguments of `steer`. */
  viewFrom(ship) {
    const centre = { x: WIDTH / 2, y: HEIGHT / 2 };
    const foe = nearest(
      ship,
      [...this.ships.values()].filter((other) => other !== ship && other.isFlying),
    );
    return [ship, nearest(ship, this.gems) ?? centre, foe ?? centre].flatMap(({ x, y }) => [x, y]);
  }

  steer(ship, wanted) {
    const off = Math.atan2(Math.sin(wanted - ship.angle), Math.cos(wanted - ship.angle));
    ship.angle += clamp(off, -SHIP.turn, SHIP.turn);
    ship.vx += Math.cos(ship.angle) * SHIP.thrust;
    ship.vy += Math.sin(ship.angle) * SHIP.thrust;
  }

  fire(id, angle) {
    const ship = this.ships.get(id);
    if (!ship || !Number.isFinite(angle) || this.tick - ship.firedAt < SHIP.reloadTicks) return;
    ship.firedAt = this.tick;
    const [vx, vy] = [Math.cos(angle) * SHOT.speed, Math.sin(angle) * SHOT.speed];
    this.shots.push({ owner: id, color: ship.color, x: ship.x, y: ship.y, vx, vy, endsAt: this.tick + SHOT.ticks });
  }

  spawnGem(x, y, value) {
    if (this.gems.length < MAX_GEMS) this.gems.push({ ...inside(x, y), value });
  }

  setVortex(x, y, pull) {
    this.vortex = { ...inside(x, y), pull: clamp(pull, -1, 1), setAt: this.tick };
  }

  advance() {
    // A vortex lasts only while a rule keeps setting it.
    if (this.vortex?.setAt !== this.tick) this.vortex = undefined;
    this.tick++;
    this.bursts = [];
    for (const ship of this.ships.values()) this.#move(ship);
    this.shots = this.shots.filter((shot) => this.#fly(shot));
  }

  #move(ship) {
    const { vortex } = this;
    if (vortex && ship.isFlying) {
      const away = Math.max(distance(ship, vortex), 60);
      const [dx, dy] = [vortex.x - ship.x, vortex.y - ship.y].map((part) => (part / away) * vortex.pull * (12 / away));
      ship.vx += dx - dy;
      ship.vy += dy + dx;
    }
    const wanted = { x: ship.x + ship.vx, y: ship.y + ship.vy };
    Object.assign(ship, inside(wanted.x, wanted.y));
    ship.vx *= ship.x === wanted.x ? SHIP.drag : -0.8;
    ship.vy *= ship.y === wanted.y ? SHIP.drag : -0.8;
    const gem = ship.isFlying && this.gems.find((each) => distance(ship, each) < SHIP.radius + 12);
    if (!gem) return;
    this.gems.splice(this.gems.indexOf(gem), 1);
    ship.score += gem.value;
    this.bursts.push({ x: gem.x, y: gem.y, color: ship.color, points: gem.value });
  }

  /** Says whether the shot flies on. */
  #fly(shot) {
    shot.x += shot.vx;
    shot.y += shot.vy;
    const hit = [...this.ships.values()].find(
      (ship) => ship.isFlying && ship.id !== shot.owner && distance(ship, shot) < SHIP.radius,
    );
    if (!hit) return this.tick < shot.endsAt;
    hit.vx += shot.vx * 0.6;
    hit.vy += shot.vy * 0.6;
    const points = Math.min(hit.score, 1);
    hit.score -= points;
    this.shipOf(shot.owner).score += points;
    this.bursts.push({ x: hit.x, y: hit.y, color: shot.color, points });
    return false;
  }
}
