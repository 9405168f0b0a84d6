import { mkdtemp, readdir, readFile, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, extname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { packBundle } from 'plugbay';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const SAMPLE = 'comet-v1.0.0.lua';

/** Gives the site's files, by name. They lie in one folder, and name one another by relative addresses. */
export async function buildSite() {
  const { outputFiles } = await build({
    entryPoints: ['main.js', 'style.css', 'index.html', 'icon.svg'].map((name) => here(`page/${name}`)),
    loader: { '.html': 'copy', '.svg': 'copy' },
    outdir: 'site',
    write: false,
    bundle: true,
    minify: true,
    format: 'esm',
    // The page then downloads the parts of plugbay that few mods need only when one does.
    splitting: true,
  });
  const site = new Map(outputFiles.map(({ path, contents }) => [basename(path), contents]));
  const mods = { game: await readMods('../game/mods'), extras: await readMods('mods') };
  return site.set('mods.json', JSON.stringify(mods)).set(`${SAMPLE}.zip`, await packSample());
}

/** A page cannot list a folder, so the mods go into one file, as `{ name, files }` with Base64 contents. */
async function readMods(folder) {
  const mods = [];
  for (const name of (await readdir(here(folder))).filter((each) => !each.startsWith('.')).sort()) {
    const path = here(`${folder}/${encodeURIComponent(name)}`);
    const files = {};
    if ((await stat(path)).isFile()) files[`main${extname(name)}`] = await readFile(path, 'base64');
    else
      for (const file of await readdir(path, { recursive: true }))
        if ((await stat(join(path, file))).isFile())
          files[file.replaceAll(sep, '/')] = await readFile(join(path, file), 'base64');
    mods.push({ name, files });
  }
  return mods;
}

async function packSample() {
  const folder = await mkdtemp(join(tmpdir(), 'playground-'));
  try {
    const zip = join(folder, `${SAMPLE}.zip`);
    await packBundle(here(SAMPLE), zip);
    return await readFile(zip);
  } finally {
    await rm(folder, { recursive: true });
  }
}
