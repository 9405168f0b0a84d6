export function roll(sides) {
  return 1 + Math.floor(Math.random() * sides);
}

export function main() {
  console.log(`Sandboxed JS, from a zip: 1 + 2 = ${api.host.add(1, 2)}`);
}

export function damage(amount) {
  return amount - 3;
}
