import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

// A name may be added to this list, but none may ever leave it.
const PROMISED = {
  plugbay:
    'Bundle DataManager Plugin PluginError SimpleLoader defineEvent defineRequest dictionary findMainFile fn inspectSave list live oneOf openBundle optional packBundle parseBundleName readBundleFiles record unpackBundle',
  'plugbay/lua': 'LuaManager',
  'plugbay/js': 'JsManager',
  'plugbay/node': 'NodeManager',
  'plugbay/wasm': 'WasmManager',
  'plugbay/sandbox':
    'API_OPERATIONS Border Bridge EngineKit Exact Guest HostErrors Sandbox StackWalk StateWalk ValueWalk compileMetered eachMember fromMembers isPromise nativeContext nativeFunction plainType runBounded setKey stateNotes',
  'plugbay/testing': 'conformanceSuite makeBundle testPlugin',
  'plugbay/sources': 'installFromConfig loadFromConfig pushBundle',
  'plugbay/http': 'createHandler openApi registerRoutes',
  'plugbay/debug': 'startDebugServer',
};

const read = (path) => readFileSync(new URL(`../${path}`, import.meta.url), 'utf8');

test('the package has the promised entry points', () => {
  const entries = Object.keys(JSON.parse(read('package.json')).exports).map((path) => `plugbay${path.slice(1)}`);
  expect(entries).toEqual([...Object.keys(PROMISED), 'plugbay/package.json']);
});

test.each(Object.entries(PROMISED))('%s exports what is promised, and the manual names it', async (entry, names) => {
  expect(Object.keys(await import(entry)).sort()).toEqual(names.split(' '));
  const page = read(entry === 'plugbay/sandbox' ? 'docs/reference/manager-interface.md' : 'docs/reference/api.md');
  for (const name of names.split(' ')) expect(page).toContain(`\`${name}`);
});

test('the manual lists exactly the error codes that there are', () => {
  const codes = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), ([, code]) => code))].sort();
  expect(codes(read('docs/reference/errors.md'), /`([A-Z_]{4,})`/g)).toEqual(
    codes(read('src/contract/errors.ts'), /\| '([A-Z_]+)'/g),
  );
});
