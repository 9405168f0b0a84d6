// A save file is the arena's state and the mods' bytes, as JSON. Gzip's checksum finds damage to either.
import { readFile, rename, writeFile } from 'node:fs/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import { arena, history, loader } from './game.mjs';

export async function save(path) {
  const { bytes, failed } = await loader.save();
  for (const { error } of failed) arena.report('bad', error.message);
  const contents = { state: arena.snapshot().state, mods: Buffer.from(bytes).toString('base64') };
  await writeFile(`${path}.new`, gzipSync(JSON.stringify(contents)));
  await rename(`${path}.new`, path);
}

export async function load(path) {
  const present = arena.snapshot();
  try {
    const { state, mods } = JSON.parse(gunzipSync(await readFile(path)));
    // The arena goes first, since the mods' states name its gems.
    arena.restore({ state });
    await loader.restore(Buffer.from(mods, 'base64'));
  } catch (error) {
    arena.restore(present);
    throw new Error(error.code === 'ENOENT' ? 'There is no save yet.' : `The save did not load: ${error.message}`);
  }
  history.clear();
  // A restore starts only the mods that are running. One that fails here is reported through `fail`.
  for (const { info, state } of loader.plugins)
    if (state === 'failed') await loader.loadPlugin(info.bundle.id).catch(() => {});
}
