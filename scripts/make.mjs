// npm run build. With --if-stale, it does nothing if no input has changed since the last build began.
import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync, statSync, utimesSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const FOLDERS = ['src', 'managers', 'scripts'];
const FILES = ['package.json', 'package-lock.json', 'tsconfig.json'];
/** Only a build that has finished has this file. */
const LAST_OUTPUT = 'dist/THIRD-PARTY-LICENSES.txt';

/** Folders count too, since their times show that a file was removed. */
function isStale() {
  const builtAt = statSync(LAST_OUTPUT, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const inside = FOLDERS.flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => join(folder, name)),
  );
  return [...FILES, ...FOLDERS, ...inside].some((path) => statSync(path).ctimeMs >= builtAt);
}

if (!process.argv.includes('--if-stale') || isStale()) {
  const began = new Date();
  rmSync('build', { recursive: true, force: true });
  // Types are checked by `npm run typecheck`.
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '--noCheck'], { stdio: 'inherit' });
  await import('./build.mjs');
  utimesSync(LAST_OUTPUT, began, began);
}
