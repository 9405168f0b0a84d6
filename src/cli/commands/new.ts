import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { quote } from '../../contract/text.js';
import { Exit, UsageError } from '../exit.js';
import { nameAt } from '../targets.js';
import { styled, type Terminal } from '../terminal.js';

/** Each format's files, and the template for each. */
export const TEMPLATES = {
  lua: { 'main.lua': 'lua.txt', '.vscode/launch.json': 'launch.txt' },
  js: { 'main.js': 'js.txt', '.vscode/launch.json': 'launch.txt' },
  node: { 'main.js': 'node.txt' },
  wasm: { 'main.wasm': 'hello.wasm', 'main.wat': 'hello.wat' },
} as const;

export function template(name: string): Buffer {
  return readFileSync(new URL(`templates/${name}`, import.meta.url));
}

export function create(terminal: Terminal, id: string, { format }: { format: keyof typeof TEMPLATES }): Exit {
  const folder = `${id}-v0.1.0.${format}`;
  if (!/^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]{0,99}$/u.test(id) || nameAt(folder)?.id !== id.normalize('NFC'))
    throw new UsageError(
      `${quote(id)} will not do as an id. Use up to 100 letters, digits, dashes and underscores, as in my-plugin.`,
    );
  try {
    mkdirSync(folder);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    throw new UsageError(`${folder} exists already, and was left as it is. Choose another id, or move it away.`);
  }
  const files = {
    ...Object.fromEntries(Object.entries(TEMPLATES[format]).map(([name, source]) => [name, template(source)])),
    'config.toml': `name = "${id}"\n${template('config.txt')}`,
  };
  try {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), content, { flag: 'wx' });
    }
  } catch (error) {
    rmSync(folder, { recursive: true, force: true });
    throw error;
  }
  // Whoever has come through npx may have no `plugbay` on the PATH.
  const command = process.env.npm_command === 'exec' ? 'npx plugbay' : 'plugbay';
  terminal.report({ ok: true, path: folder, files: Object.keys(files) }, [
    [styled('green', 'Created '), folder],
    `Run it with: ${command} run ${folder}${format === 'node' ? ' --trust' : ''}`,
  ]);
  return Exit.ok;
}
