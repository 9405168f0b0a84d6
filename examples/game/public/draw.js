const WIDTH = 1000;
const HEIGHT = 640;
const TRAIL_TICKS = 70;
const BURST_TICKS = 45;
/** A longer step between frames is a load, and leaves no trail. */
const JUMP_TICKS = 30;
const TURN = Math.PI * 2;
const HULL = [
  [19, 0],
  [-12, 12],
  [-6, 0],
  [-12, -12],
];

export const cssColor = (color, alpha = 1) =>
  `rgb(${(color >> 16) & 255} ${(color >> 8) & 255} ${color & 255} / ${alpha})`;

/** Draws frames, with the trails and sparks that earlier ones have left. */
export class Scene {
  #pen;
  #backdrop;
  #trails = new Map();
  #bursts = [];
  #tick;
  /** Text grows as the canvas shrinks, so that it can still be read. */
  #textSize = 12;

  constructor(canvas) {
    const scale = Math.min(devicePixelRatio, 2);
    Object.assign(canvas, { width: WIDTH * scale, height: HEIGHT * scale });
    this.#pen = canvas.getContext('2d');
    this.#pen.scale(scale, scale);
    this.#backdrop = paintBackdrop(scale);
    new ResizeObserver(() => {
      const shrink = Math.max(WIDTH / canvas.clientWidth, HEIGHT / canvas.clientHeight, 1);
      this.#textSize = Math.min(12 * shrink, 26);
    }).observe(canvas);
  }

  /** Call this with every frame, drawn or not. Says whether the frame follows on from the last. */
  take({ ships, bursts, tick }) {
    const follows = tick > this.#tick && tick <= this.#tick + JUMP_TICKS;
    if (!follows) [this.#trails, this.#bursts] = [new Map(), []];
    this.#tick = tick;
    this.#trails = new Map(
      ships.map(({ id, x, y }) => [id, [...(this.#trails.get(id) ?? []), [x, y]].slice(-TRAIL_TICKS)]),
    );
    const lasts = (burst) => burst.tick <= tick && tick - burst.tick < BURST_TICKS;
    this.#bursts = [...this.#bursts.filter(lasts), ...bursts.map((burst) => ({ ...burst, tick }))];
    return follows;
  }

  draw({ ships, gems, shots, vortex, tick }) {
    const pen = this.#pen;
    pen.drawImage(this.#backdrop, 0, 0, WIDTH, HEIGHT);
    Object.assign(pen, {
      lineCap: 'round',
      lineJoin: 'round',
      textAlign: 'center',
      font: `600 ${this.#textSize}px Inter, system-ui, sans-serif`,
    });
    if (vortex) this.#drawVortex(vortex, tick);
    const isLive = tick === this.#tick;
    if (isLive) for (const ship of ships) this.#drawTrail(ship);
    for (const gem of gems) this.#drawGem(gem, tick);
    for (const { x, y, vx, vy, color } of shots) {
      this.#glow(x, y, 16, color, 0.5);
      this.#stroke(
        [
          [x, y],
          [x - vx * 2.2, y - vy * 2.2],
        ],
        cssColor(color),
        3,
      );
    }
    if (isLive) for (const burst of this.#bursts) this.#drawBurst(burst, (tick - burst.tick) / BURST_TICKS);
    for (const ship of ships) this.#drawShip(ship, tick);
  }

  #drawVortex({ x, y, pull }, tick) {
    this.#glow(x, y, 190, 0x7c3aed, 0.38);
    for (let arm = 0; arm < 6; arm++) {
      const at = (step) => {
        const radius = 6 + step ** 1.55;
        const angle = (arm * TURN) / 6 + step * 0.17 + tick * 0.04 * pull;
        return [x + radius * Math.cos(angle), y + radius * Math.sin(angle)];
      };
      for (let step = 0; step < 24; step += 2)
        this.#stroke([at(step), at(step + 1), at(step + 2)], cssColor(0xc4b5fd, 0.45 * (1 - step / 24)), 1.5);
    }
  }

  #drawTrail({ id, color }) {
    const points = this.#trails.get(id);
    for (let from = 0; from < points.length; from += 5) {
      const nearness = from / points.length;
      this.#pen.lineCap = 'butt';
      this.#stroke(points.slice(from, from + 6), cssColor(color, 0.55 * nearness), 1 + 5 * nearness);
    }
    this.#pen.lineCap = 'round';
  }

  #drawGem({ x, y, size, color }, tick) {
    const width = size * (0.55 + 0.25 * Math.sin(tick / 14 + x));
    this.#glow(x, y, size * 3.2, color, 0.32);
    this.#fill(
      [
        [x, y - size],
        [x + width, y],
        [x, y + size],
      ],
      cssColor(color, 0.7),
    );
    this.#fill(
      [
        [x, y - size],
        [x - width, y],
        [x, y + size],
      ],
      cssColor(color),
    );
  }

  #drawBurst({ x, y, color, points }, age) {
    const reach = 46 * Math.sqrt(age);
    const style = cssColor(color, 1 - age);
    for (let spark = 0; spark < 10; spark++) {
      const dx = Math.cos(spark * 0.628 + x);
      const dy = Math.sin(spark * 0.628 + x);
      this.#stroke(
        [
          [x + dx * reach * 0.75, y + dy * reach * 0.75],
          [x + dx * reach, y + dy * reach],
        ],
        style,
        2,
      );
    }
    if (points > 0) this.#write(`+${points}`, x, y - 18 - 30 * age, style);
  }

  #drawShip({ id, x, y, angle, color: own, isFlying, words }, tick) {
    const color = isFlying ? own : 0x64748b;
    const cos = Math.cos(angle);
    const sin = Math.sin(angle);
    const place = (points) =>
      points.map(([ahead, aside]) => [x + ahead * cos - aside * sin, y + ahead * sin + aside * cos]);
    if (isFlying) {
      this.#glow(x, y, 48, color, 0.35);
      this.#fill(
        place([
          [-8, 4],
          [-20 - 5 * Math.sin(tick), 0],
          [-8, -4],
        ]),
        '#fff7edd0',
      );
    }
    this.#fill(place(HULL), '#0b1226');
    this.#fill(place(HULL), cssColor(color, 0.35));
    this.#stroke(place([...HULL, HULL[0]]), cssColor(color), 2.2);
    const lines = isFlying ? [[id, cssColor(color)]] : [[`${id}: stopped`, '#f87171']];
    if (isFlying && words) lines.push([words, '#e2e8f0']);
    const step = this.#textSize * 1.25;
    const top = y + 26 + step * lines.length > HEIGHT ? y - 26 - step * lines.length : y + 20;
    for (const [index, [text, style]] of lines.entries()) {
      const margin = this.#pen.measureText(text).width / 2 + 6;
      this.#write(text, Math.min(Math.max(x, margin), WIDTH - margin), top + step * (index + 1), style);
    }
  }

  #glow(x, y, radius, color, alpha) {
    const gradient = this.#pen.createRadialGradient(x, y, 0, x, y, radius);
    gradient.addColorStop(0, cssColor(color, alpha));
    gradient.addColorStop(1, cssColor(color, 0));
    this.#pen.fillStyle = gradient;
    this.#pen.fillRect(x - radius, y - radius, radius * 2, radius * 2);
  }

  #write(text, x, y, fillStyle) {
    Object.assign(this.#pen, { fillStyle }).fillText(text, x, y);
  }

  #fill(points, fillStyle) {
    Object.assign(this.#trace(points), { fillStyle }).fill();
  }

  #stroke(points, strokeStyle, lineWidth) {
    Object.assign(this.#trace(points), { strokeStyle, lineWidth }).stroke();
  }

  #trace(points) {
    this.#pen.beginPath();
    for (const [x, y] of points) this.#pen.lineTo(x, y);
    return this.#pen;
  }
}

function paintBackdrop(scale) {
  const canvas = new OffscreenCanvas(WIDTH * scale, HEIGHT * scale);
  const pen = canvas.getContext('2d');
  pen.scale(scale, scale);
  const sky = pen.createRadialGradient(WIDTH / 2, HEIGHT / 2, 60, WIDTH / 2, HEIGHT / 2, 640);
  sky.addColorStop(0, '#131c3d');
  sky.addColorStop(1, '#080c1b');
  pen.fillStyle = sky;
  pen.fillRect(0, 0, WIDTH, HEIGHT);
  pen.fillStyle = '#60a5fa0f';
  for (let x = 20; x < WIDTH; x += 40) pen.fillRect(x, 0, 1, HEIGHT);
  for (let y = 40; y < HEIGHT; y += 40) pen.fillRect(0, y, WIDTH, 1);
  for (let star = 0; star < 160; star++) {
    pen.fillStyle = cssColor(0xdbeafe, Math.random() * 0.55);
    pen.fillRect(Math.random() * WIDTH, Math.random() * HEIGHT, 1.4, 1.4);
  }
  return canvas;
}
