import { platform } from 'node:os';

let api;

export function onLoad(given) {
  api = given;
}

export function main() {
  console.log(`Node, on ${platform()}: 20 + 22 = ${api.host.add(20, 22)}`);
}
