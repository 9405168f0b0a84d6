// Code that runs inside the engines is shipped as it is written, beside the compiled managers.
import { cpSync } from 'node:fs';

for (const manager of ['lua', 'js']) {
  const source = new URL(`${manager}/guest`, import.meta.url);
  cpSync(source, new URL(`../dist/managers/${manager}/guest`, import.meta.url), { recursive: true });
}
