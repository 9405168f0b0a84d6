import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';

export const ENGINES = [
  { name: 'Lua 5.4', format: 'lua', engine: 'lua54' },
  { name: 'fengari', format: 'lua', engine: 'fengari' },
  { name: 'QuickJS', format: 'js' },
];

const folder = mkdtempSync(join(tmpdir(), 'plugbay-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export function writeBundle(id, format, source, files = {}) {
  const path = join(folder, `${id}-v1.0.0.${format}`);
  mkdirSync(path, { recursive: true });
  for (const [name, text] of Object.entries({ [format === 'lua' ? 'main.lua' : 'main.js']: source, ...files }))
    writeFileSync(join(path, name), text);
  return path;
}

export function createLoader({ engine, functions = {}, ...options } = {}) {
  const loader = new SimpleLoader({ log() {}, ...options });
  loader.context((context) => {
    for (const manager of [new LuaManager({ engine }), new JsManager(), new NodeManager({ trust: [folder] })])
      context.registerManager(manager);
    for (const [name, fn] of Object.entries(functions)) context.registerFunction(name, fn);
  });
  return loader;
}

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

export function printMachine() {
  console.log(`Node ${process.versions.node}, ${cpus().length} cores of ${cpus()[0].model.trim()}\n`);
}
