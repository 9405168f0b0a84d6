import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Exit, UsageError } from '../exit.js';
import { Host } from '../host.js';
import { existing } from '../targets.js';
import { styled, type Terminal } from '../terminal.js';
import { annotations } from '../typings/annotations.js';
import { readBundleShape } from '../typings/bundle-shape.js';
import { declarations } from '../typings/declarations.js';
import { surfaceOf } from '../typings/surface.js';

const NOTICE = 'Written by `plugbay types`. Changes are lost when it runs again.';

export async function types(
  terminal: Terminal,
  bundle: string | undefined,
  options: { host?: string; out: string; globals: boolean },
): Promise<Exit> {
  const host = await Host.load(options.host);
  const surface = surfaceOf(host, bundle === undefined ? undefined : await readBundleShape(existing(bundle), host));
  const declared = declaredBy(host, terminal);
  const files = new Map([
    [join(options.out, 'plugbay.d.ts'), `// ${NOTICE}\n\n${declarations(surface, declared.js, options.globals)}`],
    [
      join(options.out, 'plugbay.d.lua'),
      `---@meta\n---@diagnostic disable: duplicate-doc-field\n-- ${NOTICE}\n\n${annotations(surface, declared.lua)}`,
    ],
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

/** A wrong export is only warned of, since a host module may use that name for something else. */
function declaredBy({ declarations: given = {} }: Host, terminal: Terminal): Record<'lua' | 'js', string> {
  const { lua = '', js = '', ...others } = Object(given);
  const isSound = typeof lua === 'string' && typeof js === 'string';
  if (!isSound || Object.keys(others).length > 0) {
    const remedy =
      'Give text under the keys lua and js, with annotations for Lua and a .d.ts for JavaScript and TypeScript.';
    terminal.warn([styled('yellow', 'Warning: '), `some of the host module's declarations were left out. ${remedy}`]);
  }
  return { lua: typeof lua === 'string' ? lua : '', js: typeof js === 'string' ? js : '' };
}
