import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMAND, environment, ROOT, workspace } from './support/command.js';
import { createHost, LUA, temporaryFolder, writeFiles } from './support/host.js';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');
const blocksOf = (page) => [...read(page).matchAll(/```\w+\n([\s\S]*?)```/g)].map(([, code]) => code);

/** The blocks whose first line is a comment that names a file. */
const filesOf = (page) =>
  Object.fromEntries(
    blocksOf(page).flatMap((code) =>
      (/^(?:--|\/\/|#) ([^\s,]+\.\w+)/.exec(code)?.slice(1) ?? []).map((name) => [name, code]),
    ),
  );

function runHost(files, { app = temporaryFolder(), args = ['host.mjs'], env } = {}) {
  writeFiles(app, files);
  mkdirSync(join(app, 'node_modules'));
  symlinkSync(ROOT, join(app, 'node_modules/plugbay'), 'junction');
  symlinkSync(join(ROOT, 'node_modules/pino'), join(app, 'node_modules/pino'), 'junction');
  return execFileSync(process.execPath, args, {
    cwd: app,
    env: environment(env),
    encoding: 'utf8',
    timeout: 30_000,
  });
}

/** What the shorter blocks take for granted. */
const IMPORTS = `import { defineRequest, packBundle, SimpleLoader, unpackBundle } from 'plugbay';
  import { LuaManager } from 'plugbay/lua';`;
const ADD_LUA = 'loader.context((ctx) => ctx.registerManager(new LuaManager()));';

const blockWith = (page, text) => blocksOf(page).find((code) => code.includes(text));
const guide = (name) => `docs/guides/${name}.md`;

const HOSTS = [
  ['host.mjs', 'README.md'],
  ['order.mjs', guide('hosting')],
  ['events.mjs', guide('hosting')],
  ['menu.mjs', guide('hosting')],
  ['exact.mjs', guide('saves')],
  ['tenants.mjs', guide('servers')],
  ['swarm.mjs', guide('mod-apis')],
  ['lisp-host.mjs', guide('managers')],
  ...'browsers bundlers checkpoints data-stage determinism hosting http managers mod-apis mod-manager profiling reload saves servers sources workers'
    .split(' ')
    .map((name) => ['host.mjs', guide(name)]),
];

test.each(HOSTS)('%s in %s prints what its comments say', (host, page) => {
  const files = filesOf(page);
  const promised = Array.from(files[host].matchAll(/^console\.log.* \/\/ (.*\n)/gm), ([, line]) => line);
  expect(promised).not.toEqual([]);
  expect(runHost(files, { args: [host] })).toBe(promised.join(''));
});

test('the pino example logs records', () => {
  const host = `${IMPORTS} ${blockWith(guide('hosting'), 'pino')} ${ADD_LUA} await loader.loadDirectory('.');`;
  const record = JSON.parse(runHost({ 'host.mjs': host, 'hello-v1.0.0.lua': 'print("100%s")' }));
  expect(record).toMatchObject({ plugin: 'hello-v1.0.0.lua', msg: '100%s' });
});

test('the typed request in the manual can be called', () => {
  const [request, call] = blockWith(guide('hosting'), 'defineRequest').replace(': number', '').split('// …');
  const host = `${IMPORTS} const loader = new SimpleLoader(); ${ADD_LUA} ${request}
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow('paint-v1.0.0.lua')); ${call} console.log(hp);`;
  expect(runHost({ 'host.mjs': host, 'paint-v1.0.0.lua': 'function damage(n) return n * 2 end' })).toBe('20\n');
});

test('the manifest in the manual loads', async () => {
  const { load } = createHost(LUA);
  await load({ lua: '' }, 'circle');
  const paint = await load({
    toml: blockWith('docs/reference/bundles.md', 'properties.size'),
    lua: 'function size() return api.config.size end',
  });
  expect(paint.callFunction('size')).toBe(3);
});

test.each(['docs/reference/command.md', guide('signatures')])(
  'the commands in %s end in a zip that the host in the manual trusts',
  (page) => {
    const app = temporaryFolder();
    const script = `set -e; npx() { shift; "${process.execPath}" "${COMMAND}" "$@"; }\n${blocksOf(page)[0]}`;
    const printed = execFileSync('sh', ['-c', script], { cwd: app, env: environment(), encoding: 'utf8' });
    expect(/^Hello/m.test(printed)).toBe(script.includes('plugbay run'));
    expect(runHost(filesOf(guide('signatures')), { app })).toBe('BAD_SIGNATURE\nhello-v0.1.0.lua\n');
  },
);

test('the host module in the manual serves the plugins in it', async () => {
  const hostModule = filesOf('docs/reference/command.md')['game-host.mjs'];
  const { plugbay } = workspace({ ...filesOf(guide('plugins')), 'game-host.mjs': hostModule });
  const { code, stdout } = await plugbay('run', '.', '--host', 'game-host.mjs', '--trust');
  const printed = stdout.match(/Hello, number \d|10\t10|4 \+ 6 = 10/g);
  expect([code, printed]).toEqual([
    0,
    ['Hello, number 1', 'Hello, number 2', 'Hello, number 1', '4 + 6 = 10', '10\t10'],
  ]);
});

test.each(['shop.test.mjs', 'guard.test.mjs'])('%s in the manual passes', (file) => {
  const args = ['--test', '--test-reporter=tap', file];
  expect(runHost(filesOf('docs/guides/testing.md'), { args })).toContain('# pass 1');
});

test('the plugins.toml in the manual loads', () => {
  const toml = blockWith(guide('sources'), 'PAINT_TOKEN');
  const files = {
    'plugins.toml': toml,
    'data/save.txt': 'saved',
    'mods/paint-v1.0.0.lua/config.toml': 'permissions = ["net:api.example.com", "fs.read:saves"]',
    'mods/paint-v1.0.0.lua/main.lua': 'print(api.config.size, api.config.token, api.fs.read_text("saves/save.txt"))',
    'host.mjs': `${IMPORTS} import { loadFromConfig } from 'plugbay/sources';
      const loader = new SimpleLoader(); ${ADD_LUA} await loadFromConfig(loader, 'plugins.toml'); await loader.stop();`,
  };
  // Its deadline is too short for a busy machine.
  files['plugins.toml'] = toml.replace('timeout_ms = 50', 'timeout_ms = 5000');
  expect(runHost(files, { env: { PAINT_TOKEN: 'abc' } })).toBe('4\tabc\tsaved\n');
});

test('the block on packing runs', () => {
  const files = {
    'mods/paint-v1.0.0.lua/main.lua': 'print("unpacked")',
    'host.mjs': `${IMPORTS} ${blockWith('docs/reference/bundles.md', 'unpackBundle(')}
      const loader = new SimpleLoader(); ${ADD_LUA} await loader.loadPluginNow('work/paint-v1.0.0.lua');`,
  };
  expect(runHost(files)).toBe('unpacked\n');
});

const filesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .map((name) => `${folder}/${name.replaceAll('\\', '/')}`)
    .filter((name) => !name.includes('/node_modules/'));
const isPage = (name) => name.endsWith('.md');
const proseOf = (page) => read(page).replace(/```[\s\S]*?```/g, '');

/** Fails unless the file exists, and has a heading with the anchor that GitHub would give it. */
function expectTarget(file, anchor, mention) {
  const exists = existsSync(join(ROOT, file));
  expect.soft(exists, mention).toBe(true);
  if (!exists || !anchor) return;
  const anchors = Array.from(proseOf(file).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
  expect.soft(anchors, mention).toContain(anchor);
}

test('every link in the docs leads to a file, and to a heading in it', () => {
  for (const page of ['README.md', 'CONTRIBUTING.md', ...filesIn('docs'), ...filesIn('examples')].filter(isPage)) {
    for (const [link, file, anchor] of proseOf(page).matchAll(/\]\((?!http|{)([^)#]*)#?([^)]*)\)/g)) {
      expectTarget(file ? join(dirname(page), file) : page, anchor, `${page}: ${link}`);
    }
  }
});

test('every page that a message or a comment names exists', () => {
  const sources = ['src', 'managers', 'examples', 'scripts', 'bench'].flatMap(filesIn);
  for (const source of ['biome.json', ...sources.filter((name) => /\.(ts|m?js|lua|txt|html)$/.test(name))]) {
    if (statSync(join(ROOT, source)).isDirectory()) continue;
    for (const [mention, page, anchor] of read(source).matchAll(/\b(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)) {
      expectTarget(page, anchor, `${source}: ${mention}`);
    }
  }
});

test('the index lists every page', () => {
  const index = read('docs/README.md');
  const pages = filesIn('docs').filter((name) => isPage(name) && name !== 'docs/README.md');
  expect(pages.filter((page) => !index.includes(`](${page.slice('docs/'.length)})`))).toEqual([]);
});

const matches = (text, pattern) => Array.from(text.matchAll(pattern), ([, found]) => found);

/** The public members of an interface or a class, at the first level of its body. */
function membersOf(file, name) {
  const [body] = matches(read(file), new RegExp(`^export (?:interface|class) ${name}\\b.*\\n([^]*?)^}`, 'gm'));
  const documented = body.replace(/\/\*\* @internal.*\n.*/g, '');
  return matches(documented, /^ {2}(?:declare |readonly |async |get )*(?!constructor)(\w+)\??[:(<]/gm);
}

/** The names that a page has in its code spans. */
const namesIn = (...pages) =>
  pages.flatMap((page) => matches(proseOf(page), /`([^`]+)`/g)).flatMap((code) => code.match(/[\w-]+/g) ?? []);

function expectNamed(names, known) {
  expect(names).not.toEqual([]);
  expect(names.filter((name) => !known.includes(name))).toEqual([]);
}

test.each([
  ['reference/loader', 'loader/facade/simple-loader', 'SimpleLoader'],
  ['reference/loader', 'loader/catalogue/plugin', 'Plugin'],
  ['reference/loader', 'loader/catalogue/settings', 'LoaderOptions'],
  ['reference/loader', 'loader/catalogue/settings', 'PluginOptions'],
  ['reference/loader', 'loader/services/host-context', 'LoaderContext'],
  ['reference/loader', 'loader/services/notices', 'LoaderEvents'],
  ['reference/loader', 'contract/manager', 'Limits'],
  ['reference/loader', 'contract/request', 'CallOptions'],
  ['reference/plugin-api', 'contract/api', 'PluginApi'],
  ['reference/plugin-api', 'contract/api', 'FetchOptions'],
  ['reference/values', 'contract/values/types', 'Signature'],
  ['reference/errors', 'contract/errors', 'PluginError'],
  ['reference/manager-interface', 'contract/manager', 'Manager'],
  ['reference/manager-interface', 'contract/manager', 'LoadContext'],
  ['reference/manager-interface', 'contract/manager', 'PluginInstance'],
  ['reference/manager-interface', 'contract/manager', 'Call'],
  ['reference/manager-interface', 'testing/conformance-fixture', 'ConformanceOptions'],
  ['guides/mod-apis', 'api/classes/options', 'ClassOptionsFor'],
  ['guides/testing', 'testing/test-plugin', 'TestedPlugin'],
  ['guides/sources', 'sources/options', 'SourceOptions'],
  ['guides/http', 'http/handler', 'HandlerOptions'],
])('%s names every member in %s of %s', (page, file, name) => {
  expectNamed(membersOf(`src/${file}.ts`, name), namesIn(`docs/${page}.md`));
});

test('the reference names every exported type', () => {
  const entries = ['', 'http/', 'sandbox/', 'sources/', 'testing/'].map((folder) => read(`src/${folder}index.ts`));
  const exported = matches(entries.join('\n'), /^export (?:type )?{([^}]*)}/gm).flatMap((list) => list.match(/\w+/g));
  expectNamed(exported, ['type', ...namesIn('docs/reference/api.md', 'docs/reference/manager-interface.md')]);
});

test('the manual names every command and flag', () => {
  const program = read('src/cli/program.ts');
  const names = [...matches(program, /^ {2}command\('(\w+)/gm), ...matches(program, /'(--[\w-]+)/g)];
  expectNamed(names, namesIn('docs/reference/command.md', guide('sources')));
});

test('the reference names every key of a manifest', () => {
  const lists = matches(read('src/bundle/manifest.ts'), /^const \w*(?:KEYS|DEPENDS) = (.*)/gm);
  expectNamed(matches(lists.join(), /'(\w+)'/g), read('docs/reference/bundles.md').match(/\w+/g));
});
