// Patches, tunes and meters the Lua and QuickJS binaries, so that no process has to when it starts.
import { createHash } from 'node:crypto';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { QUICKJS } from '../managers/js/quickjs/build.mjs';
import { LUA } from '../managers/lua/lua54/build.mjs';

export async function writeEngines(folder) {
  mkdirSync(folder);
  for (const [name, { path, sha256, readme, build }] of Object.entries({ lua: LUA, quickjs: QUICKJS })) {
    const binary = readFileSync(path);
    if (createHash('sha256').update(binary).digest('hex') !== sha256)
      throw new Error(`${path} has changed. Follow the steps for a new version in ${readme}.`);
    writeFileSync(join(folder, `${name}.wasm`), await build(binary));
    copyFileSync(join(dirname(path), '../LICENSE'), join(folder, `${name}.LICENSE`));
  }
}
