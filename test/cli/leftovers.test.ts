import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, watch } from 'node:fs';
import { join } from 'node:path';
import { packBundle, unpackBundle } from 'plugbay';
import { expect, onTestFinished, test } from 'vitest';
import { COMMAND, finish, start, workspace } from '../support/command.js';
import { codeOf } from '../support/host.js';
import { serve } from '../support/servers.js';

test('Ctrl+C during pack leaves no temporary file, and the command dies of the signal', async () => {
  const { folder, begin } = workspace({ 'a-v1.0.0.lua/main.lua': '', 'a-v1.0.0.lua/noise': randomBytes(32 << 20) });
  const { child, ended } = begin('pack', 'a-v1.0.0.lua');
  const watcher = watch(folder, () => child.killed || child.kill('SIGINT'));
  onTestFinished(() => watcher.close());
  await ended;
  expect([child.signalCode, readdirSync(folder).filter((name) => name.endsWith('.tmp'))]).toEqual(['SIGINT', []]);
});

test('Ctrl+C during unpack leaves no folder', async () => {
  const files = Array.from({ length: 2000 }, (_, n) => [`a-v1.0.0.lua/${n}.lua`, '']);
  const { folder, begin } = workspace(Object.fromEntries(files));
  await packBundle(join(folder, 'a-v1.0.0.lua'), join(folder, 'b-v1.0.0.lua.zip'));
  const { child, ended } = begin('unpack', 'b-v1.0.0.lua.zip');
  const watcher = watch(folder, () => child.killed || child.kill('SIGINT'));
  onTestFinished(() => watcher.close());
  await ended;
  expect([child.signalCode, readdirSync(folder).sort()]).toEqual(['SIGINT', ['a-v1.0.0.lua', 'b-v1.0.0.lua.zip']]);
});

test('a push, an install or an update that is stopped leaves no temporary file', async () => {
  const server = await serve((_, response) => response.write('-- more to come'));
  const { folder, begin } = workspace(
    { 'a-v1.0.0.lua/main.lua': '', 'plugins.toml': `[plugins.b]\nsource = "${server.url}/b-v1.0.0.lua"` },
    { TMPDIR: 'scratch', PLUGBAY_CACHE_DIR: 'cache' },
  );
  const silent = await serve(() => {});
  for (const [place, args] of [
    ['scratch', ['push', 'a-v1.0.0.lua', `${silent.host}/a`]],
    ['cache/incoming', ['install']],
    ['cache/incoming', ['update']],
  ]) {
    mkdirSync(join(folder, place), { recursive: true });
    const { child, ended } = begin(...args);
    await expect.poll(() => readdirSync(join(folder, place)), { timeout: 20_000 }).toHaveLength(1);
    child.kill('SIGTERM');
    await ended;
    expect([child.signalCode, readdirSync(join(folder, place))]).toEqual(['SIGTERM', []]);
  }
});

test('packBundle and unpackBundle take a signal', async () => {
  const { folder } = workspace({ 'a/main.lua': '' });
  const at = (name) => join(folder, name);
  const signal = AbortSignal.abort();
  await packBundle(at('a'), at('a.zip'));
  expect(await codeOf(packBundle(at('a'), at('b.zip'), { signal }))).toBe('ABORTED');
  expect(await codeOf(unpackBundle(at('a.zip'), at('b'), { signal }))).toBe('ABORTED');
  expect(readdirSync(folder).sort()).toEqual(['a', 'a.zip']);
});

test.each(['keygen', 'new'])('%s on a full disk leaves nothing', async (command) => {
  const { folder } = workspace();
  const args = ['-c', 'ulimit -f 0; exec "$@"', 'sh', process.execPath, COMMAND, command, 'me'];
  const { code, stderr } = await finish(start('sh', args, { cwd: folder }));
  expect([code, stderr, readdirSync(folder)]).toEqual([2, expect.stringContaining('Make room'), []]);
});
