import { expect, test } from 'vitest';
import { scopeProgram } from './scope-programs.js';
import { inNode, sharedSandbox } from './support.js';

const inSandbox = sharedSandbox();
const PROGRAMS = Number(process.env.SCOPE_PROGRAMS ?? 200);

test('generated programs that mix scopes, closures, jumps and throws give what Node gives', {
  timeout: 0,
}, async () => {
  for (let seed = 0; seed < PROGRAMS; seed++) {
    const program = scopeProgram(seed);
    expect(await inSandbox(program), `seed ${seed}:\n${program}`).toBe(await inNode(program));
  }
});
