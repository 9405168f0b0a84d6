import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { workspace } from '../support/command.js';

describe('plugbay run --profile', () => {
  test('writes the file and prints the top ten, with names as text', async () => {
    const { folder, plugbay, json } = workspace({
      'hot-v1.0.0.lua/main.lua': 'function main() load("for i = 1, 2e7 do end", "@a\\27[2J\\nb")() end',
    });
    const run = ['run', 'hot-v1.0.0.lua', '--timeout', '60000', '--profile'];
    const { code, stderr } = await plugbay(...run, 'out.cpuprofile');
    expect([code, stderr]).toEqual([0, expect.stringMatching(/% +\d+ ms {2}\(main chunk\) {2}a\\x1b\[2J b:1\n/)]);
    expect(JSON.parse(readFileSync(join(folder, 'out.cpuprofile'), 'utf8')).samples.length).toBeGreaterThan(0);
    expect((await json(...run, 'out.cpuprofile')).profile[0].top[0]).toMatchObject({ name: '(main chunk)', line: 1 });
    expect(await plugbay(...run, 'no/out')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('cannot be written'),
    });
  });

  test('writes one for each plugin, also for one that is stopped', async () => {
    const { json } = workspace({
      'mods/a-v1.0.0.lua/main.lua': 'function main() end',
      'mods/b-v1.0.0.js/main.js': 'export function main() { for (;;); }',
    });
    steadyDeadlines();
    expect(await json('run', 'mods', '--timeout', '500', '--profile', 'p.json')).toMatchObject({
      code: 1,
      profile: [{ file: 'p.a-v1.0.0.lua.json' }, { file: 'p.b-v1.0.0.js.json', top: [{ name: 'main' }] }],
    });
  });
});
