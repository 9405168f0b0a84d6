// 20 steps of 40 bodies that attract one another. Gives where the first body ends.
const COUNT = 40;
const STEPS = 20;
const DT = 0.01;

function step(bodies) {
  for (let i = 0; i < bodies.length; i++) {
    const a = bodies[i];
    for (let j = i + 1; j < bodies.length; j++) {
      const b = bodies[j];
      const dx = b.x - a.x;
      const dy = b.y - a.y;
      const squared = dx * dx + dy * dy + 0.01;
      const pull = DT / (squared * Math.sqrt(squared));
      a.vx += dx * b.mass * pull;
      a.vy += dy * b.mass * pull;
      b.vx -= dx * a.mass * pull;
      b.vy -= dy * a.mass * pull;
    }
  }
  for (const body of bodies) {
    body.x += body.vx * DT;
    body.y += body.vy * DT;
  }
}

export function run() {
  const bodies = [];
  for (let i = 0; i < COUNT; i++) bodies.push({ x: (i % 7) + 0.5, y: i * 0.25, vx: 0, vy: 0, mass: (i % 3) + 1.5 });
  for (let count = 0; count < STEPS; count++) step(bodies);
  return bodies[0].x;
}
