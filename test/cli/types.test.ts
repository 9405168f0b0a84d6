import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROOT, workspace } from '../support/command.js';
import { createHost } from '../support/host.js';

const HOST = `import { z } from ${JSON.stringify(`${ROOT}node_modules/zod/index.js`)};
export default (ctx) => {
  ctx.registerFunction('add', (left, right) => left + right, { inputs: ['i32', 'i32?'], output: 'i32', description: 'Adds. */ oops\\n@param x\\nerror()' });
  ctx.registerFunction('find', async (query) => 1, { inputs: [z.object({ kind: z.enum(['orc', 'e"lf']), tags: z.array(z.string()).optional() })], output: 'i64' });
  ctx.registerFunction('delete', (end) => {}, { inputs: ['bytes'], permission: 'files' });
  ctx.registerFunction('odd"name\\n', () => {});
  ctx.registerFunction('lookUp', (_, arg3) => {}, { inputs: ['any', 'any', z.looseObject({ a: z.number() })], output: z.string().optional() });
  ctx.registerRequest('damage', { inputs: ['i32', 'string'], output: 'i32' });
  ctx.registerRequest('end', { optional: true });
  ctx.registerExtensionPoint('tools', { type: z.object({ title: z.string() }) });
};`;

const RIGHT = `export default {
  async onLoad(given) {
    const id: bigint = await find({ kind: 'e"lf' });
    given.host.delete(api.readFile('a'));
    api.host['odd"name\\n'](1, 2);
    new TextDecoder().decode(new TextEncoder().encode(lookUp(1, performance.now(), { a: 1, b: 2 })));
    api.contribute('tools', { title: \`\${id}\` });
    console.log(setTimeout(() => api.emit('x'), 1));
  },
  damage: (amount, kind) => add(amount) + kind.length,
  helper() {},
} satisfies Plugbay.Plugin;`;

const WRONG = [
  "add('1');",
  'add(1, 2, 3);',
  'lookUp(1, 2, { a: 1 }).length;',
  "find({ kind: 'troll' });",
  "const notAwaited: bigint = find({ kind: 'orc' });",
  "api.contribute('tool', { title: '' });",
  "api.contribute('tools', { title: 1 });",
  'api.readfile("a");',
  "export const damage: Plugbay.Requests['damage'] = () => 'much';",
  'export default {} satisfies Plugbay.Plugin;',
];

function errorsIn(folder, names, options) {
  const program = ts.createProgram(
    names.map((name) => join(folder, name)),
    {
      strict: true,
      noEmit: true,
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.NodeNext,
      types: [],
      ...options,
    },
  );
  return names.flatMap((name) => {
    const file = program.getSourceFile(join(folder, name));
    const found = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    return found.map(({ start }) => `${name}:${file.getLineAndCharacterOfPosition(start).line + 1}`);
  });
}

test.each([[['lib.es2022.d.ts']], [['lib.es2022.d.ts', 'lib.dom.d.ts']]])(
  'a right plugin compiles and each wrong line does not, with %j',
  async (lib) => {
    const { plugbay, folder } = workspace({ 'host.mjs': HOST, 'right.mts': RIGHT, 'wrong.mts': WRONG.join('\n') });
    await plugbay('types', '--host', 'host.mjs');
    expect(errorsIn(folder, ['plugbay.d.ts', 'right.mts', 'wrong.mts'], { lib })).toEqual(
      WRONG.map((_, index) => `wrong.mts:${index + 1}`),
    );
  },
);

test("the declared api has the real one's members, and without globals declares none", async () => {
  const { plugbay, folder } = workspace({
    'same.mts': `import type { PluginApi } from ${JSON.stringify(`${ROOT}dist/types/src/index.js`)};
      declare const real: PluginApi; export const declared: Plugbay.Api = real; export const back: keyof Plugbay.Api = '' as keyof PluginApi;
      api;`,
  });
  await plugbay('types', '--no-globals');
  expect(errorsIn(folder, ['plugbay.d.ts', 'same.mts'])).toEqual(['same.mts:3']);
});

test('the Lua annotations are Lua, and name just what a plugin finds in api', async () => {
  const { plugbay, folder } = workspace({ 'host.mjs': HOST });
  await plugbay('types', '--host', 'host.mjs', '--out', 'types');
  const text = readFileSync(join(folder, 'types/plugbay.d.lua'), 'utf8');
  const functions = Object.fromEntries(
    ['add', 'lookUp', 'find', 'delete', 'odd"name\n'].map((name) => [name, () => {}]),
  );
  const plugin = await createHost(undefined, { functions }).load({
    files: { 'meta.txt': text },
    lua: `local function names(t, prefix, found)
        for key, value in pairs(t) do
          if type(value) == "function" then found[prefix .. key] = true elseif type(value) == "table" then names(value, key .. ".", found) end
        end
        return found
      end
      function both() local env = {} assert(load(api.read_text("meta.txt"), "meta", "t", env))() return { names(env.api, "", {}), names(api, "", {}) } end`,
  });
  const [declared, real] = plugin.callFunction('both');
  expect({ ...declared, 'host.sleep': true }).toEqual(real);
  expect(text).toContain(
    '--- param x\n--- error()\n---@param left integer\n---@param right? integer|nil\n---@return integer\nfunction add(left, right) end',
  );
  expect(text).toContain('---@param query { kind: "orc"|"e\\034lf", tags?: string[] }');
  expect(text).toContain(
    '---@field damage fun(arg1: integer, arg2: string): integer\n---@field ["end"]? fun(...: any): any',
  );
});
