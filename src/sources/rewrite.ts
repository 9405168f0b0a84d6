import { randomUUID } from 'node:crypto';
import { type FileHandle, open, readdir, realpath, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { rename } from '../platform/files/files.js';

/** A draft lives for milliseconds, so one of this age was left by a process that died. */
const ABANDONED_MS = 10_000;
const MAX_PAUSE_MS = 200;
const DRAFT_ENDING = /^\.[\da-f-]{36}\.tmp$/;

/**
 * Replaces a file with the text that `compose` gives, while no other process does. `compose` may read the file.
 *
 * Each writer creates its draft first and looks for others' drafts second, so of two writers at least one sees the other
 * and steps back. A writer that was wrongly taken for dead has lost its draft, so it overwrites nothing and starts again.
 */
export async function rewrite(path: string, compose: () => Promise<string>): Promise<void> {
  const target = await realpath(path).catch(() => path);
  for (let round = 1; !(await tryRewrite(target, compose)); round++)
    await sleep(Math.random() * Math.min(5 * 2 ** round, MAX_PAUSE_MS));
}

async function tryRewrite(target: string, compose: () => Promise<string>): Promise<boolean> {
  const draft = `${target}.${randomUUID()}.tmp`;
  const file = await open(draft, 'wx');
  try {
    if (await hasRival(target, draft, file)) return false;
    await file.writeFile(await compose());
    await file.close();
    await rename(draft, target);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return false;
    throw error;
  } finally {
    await file.close();
    await rm(draft, { force: true }).catch(() => {});
  }
}

/** Also removes abandoned drafts. Ages go by the disk's clock, which on a network need not be this machine's. */
async function hasRival(target: string, draft: string, file: FileHandle): Promise<boolean> {
  const folder = dirname(target);
  const start = basename(target);
  const now = (await file.stat()).mtimeMs;
  for (const name of await readdir(folder)) {
    if (name === basename(draft) || !name.startsWith(start) || !DRAFT_ENDING.test(name.slice(start.length))) continue;
    const written = (await stat(join(folder, name)).catch(() => undefined))?.mtimeMs;
    if (written !== undefined && Math.abs(now - written) < ABANDONED_MS) return true;
    await rm(join(folder, name), { force: true });
  }
  return false;
}
