// A* from corner to corner of a map with walls and rough ground. Gives the cost of the path.
const SIZE = 64;
const STEPS = [
  { x: 1, y: 0 },
  { x: 0, y: 1 },
  { x: -1, y: 0 },
  { x: 0, y: -1 },
];

const ground = Array.from({ length: SIZE * SIZE }, (_, cell) => {
  const x = cell % SIZE;
  const y = Math.floor(cell / SIZE);
  const isWall = x % 8 === 4 && (y + x * 3) % 16 > 2;
  return isWall ? 0 : 1 + ((x * 7 + y * 13) % 4);
});

class Heap {
  nodes = [];

  push(node) {
    const { nodes } = this;
    let at = nodes.length;
    for (; at > 0 && nodes[(at - 1) >> 1].guess > node.guess; at = (at - 1) >> 1) nodes[at] = nodes[(at - 1) >> 1];
    nodes[at] = node;
  }

  pop() {
    const { nodes } = this;
    const first = nodes[0];
    const last = nodes.pop();
    let at = 0;
    for (let child = 1; child < nodes.length; child = at * 2 + 1) {
      if (child + 1 < nodes.length && nodes[child + 1].guess < nodes[child].guess) child++;
      if (nodes[child].guess >= last.guess) break;
      nodes[at] = nodes[child];
      at = child;
    }
    if (nodes.length > 0) nodes[at] = last;
    return first;
  }
}

export function run() {
  const goal = SIZE - 1;
  const open = new Heap();
  const best = new Map([[0, 0]]);
  open.push({ x: 0, y: 0, cost: 0, guess: 0 });
  for (;;) {
    const node = open.pop();
    if (node.x === goal && node.y === goal) return node.cost;
    for (const step of STEPS) {
      const x = node.x + step.x;
      const y = node.y + step.y;
      const cell = y * SIZE + x;
      if (x < 0 || y < 0 || x >= SIZE || y >= SIZE || ground[cell] === 0) continue;
      const cost = node.cost + ground[cell];
      if (cost >= (best.get(cell) ?? Infinity)) continue;
      best.set(cell, cost);
      open.push({ x, y, cost, guess: cost + Math.abs(goal - x) + Math.abs(goal - y) });
    }
  }
}
