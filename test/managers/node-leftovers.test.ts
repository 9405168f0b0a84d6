import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { finish, ROOT, start } from '../support/command.js';
import { temporaryFolder, writeFiles } from '../support/host.js';

/** Acts as Windows does, which will not delete an addon that is loaded: here, any folder that holds the word "held". */
const HOST = `
  import fs from 'node:fs';
  import { syncBuiltinESMExports } from 'node:module';
  const [isHolding, ...bundles] = process.argv.slice(1);
  const { rmSync } = fs;
  fs.rmSync = (path, options) => {
    const holds = (name) => fs.readFileSync(path + '/' + name, 'utf8').includes('held');
    if (isHolding && fs.readdirSync(path).some(holds)) throw Object.assign(new Error('held'), { code: 'EPERM' });
    rmSync(path, options);
  };
  fs.promises.rm = async (path, options) => fs.rmSync(path, options);
  syncBuiltinESMExports();
  const { SimpleLoader } = await import('plugbay');
  const { NodeManager } = await import('plugbay/node');
  Object.defineProperty(process, 'platform', { value: 'win32' });
  const loader = new SimpleLoader();
  loader.context((context) => context.registerManager(new NodeManager({ trust: true })));
  for (const path of bundles) await loader.loadPlugin(await loader.registerPlugin(path).then(({ id }) => id));
  await loader.unloadPlugin('a');
`;

test('a folder that cannot be removed stops no exit, and a later run removes it', async () => {
  const scratch = temporaryFolder();
  const sources = temporaryFolder();
  const files = { 'a-v1.0.0.node': '// held', 'b-v1.0.0.node': '// held', 'c-v1.0.0.node': '// free' };
  writeFiles(sources, files);
  writeFiles(scratch, { 'plugbay-in_use/main.js': '' });
  const run = (isHolding) => {
    const args = [
      '--input-type=module',
      '-e',
      HOST,
      isHolding,
      ...Object.keys(files).map((name) => join(sources, name)),
    ];
    return finish(start(process.execPath, args, { cwd: ROOT, env: { TMPDIR: scratch } }));
  };
  expect(await run('yes')).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(readdirSync(scratch).filter((name) => !name.endsWith('.leftover'))).toHaveLength(3);
  expect(await run('')).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(readdirSync(scratch)).toEqual(['plugbay-in_use']);
});
