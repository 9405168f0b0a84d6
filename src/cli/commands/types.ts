import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Exit, UsageError } from '../exit.js';
import { Host } from '../host.js';
import { styled, type Terminal } from '../terminal.js';
import { annotations } from '../typings/annotations.js';
import { declarations } from '../typings/declarations.js';
import { surfaceOf } from '../typings/surface.js';

const NOTICE = 'Written by `plugbay types`. Changes are lost when it runs again.';

export async function types(
  terminal: Terminal,
  options: { host?: string; out: string; globals: boolean },
): Promise<Exit> {
  const surface = surfaceOf(await Host.load(options.host));
  const files = new Map([
    [join(options.out, 'plugbay.d.ts'), `// ${NOTICE}\n\n${declarations(surface, options.globals)}`],
    [join(options.out, 'plugbay.d.lua'), `---@meta\n-- ${NOTICE}\n\n${annotations(surface)}`],
  ]);
  const foreign = [...files.keys()].find((path) => existsSync(path) && !readFileSync(path, 'utf8').includes(NOTICE));
  if (foreign)
    throw new UsageError(
      `${foreign} was not written by this command, and was left as it is. Name another folder after --out.`,
    );
  mkdirSync(options.out, { recursive: true });
  for (const [path, text] of files) writeFileSync(path, text);
  terminal.report(
    { ok: true, files: [...files.keys()] },
    [...files.keys()].map((path) => [styled('green', 'Wrote '), path]),
  );
  return Exit.ok;
}
