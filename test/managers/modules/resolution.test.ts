import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { createHost, failure, JS, temporaryFolder, writeFiles } from '../../support/host.js';

const P = 'node_modules/p';
const json = JSON.stringify;

/** A folder in which each listed file gives its own path. */
function layout(paths, others = {}) {
  const textOf = (path) => {
    if (path.endsWith('.json')) return json(path);
    return `${/\.(mjs|ts)$/.test(path) ? 'export default' : 'module.exports ='} ${json(path)};`;
  };
  const given = Object.entries(others).map(([path, value]) => [path, typeof value === 'string' ? value : json(value)]);
  return Object.fromEntries([...paths.map((path) => [path, textOf(path)]), ...given]);
}

const exporting = (exports, ...names) =>
  layout(
    names.map((name) => `${P}/${name}`),
    { [`${P}/package.json`]: { exports } },
  );

/** Each has its files, and what is asked for: `require` or `import`, and the specifier. */
const AS_IN_NODE = [
  [layout(['a/index.js', 'a/real.js'], { 'a/package.json': { main: 'real' } }), 'require ./a', 'require ./a/'],
  [layout(['a/index.js'], { 'a/package.json': { main: 'gone.js' } }), 'require ./a'],
  [layout(['a/index.js', 'a/lib/index.json'], { 'a/package.json': { main: './lib/' } }), 'require ./a'],
  [layout(['a.js', 'a/index.js'], { 'a/package.json': { main: '.' } }), 'require ./a/'],
  [layout(['a.js', 'a/index.js']), 'require ./a', 'require ./a/', 'require ./a/.', 'require ./a/b/..'],
  [layout(['a.js', 'a/index.js'], { 'a/b/c.js': 'module.exports = require("..");' }), 'require ./a/b/c'],
  [
    layout(['a.json', 'a.mjs', 'a.ts', 'b.mjs', 'b/index.js', 'c/index.json', 'c/index.ts']),
    'require ./a',
    'require ./b',
    'require ./c',
  ],
  [
    layout(['node_modules/p.js', `${P}/index.js`, `${P}/a.json`, `${P}/a.mjs`]),
    'require p',
    'require p/',
    'import p',
    'require p/a',
  ],
  [layout([`${P}/s/index.js`, `${P}/s/m.js`], { [`${P}/s/package.json`]: { main: 'm.js' } }), 'require p/s'],
  [
    layout(['a b.mjs', 'a%20b.mjs', 'c%20d.js', 'c d.js']),
    'import ./a%20b.mjs',
    'import ./a b.mjs?v=1#x',
    'require ./c%20d.js',
  ],
  [layout([`${P}/a b.mjs`]), 'import p/a%20b.mjs', 'import nothing', 'require nothing', 'import ./nothing.mjs'],
  [
    exporting({ import: { deno: './a.mjs' }, require: './r.js', default: './d.mjs' }, 'r.js', 'd.mjs'),
    'import p',
    'require p',
    'import p/d.mjs',
    'require p/r.js',
  ],
  [exporting({ '.': [{ deno: './a.mjs' }, { import: [{ deno: './a.mjs' }] }, './d.mjs'] }, 'd.mjs'), 'import p'],
  [
    exporting(
      { './a': { import: null, require: null, default: './a.mjs' }, './*': './*.mjs', './x/*': null },
      'a.mjs',
      'x/y.mjs',
    ),
    'import p/a',
    'import p/x/y',
  ],
  [exporting({ './*.min.mjs': './m/*.mjs', './i/*': './i/*' }, 'i/a.min.mjs', 'm/i/a.mjs'), 'import p/i/a.min.mjs'],
  [
    exporting({ './*': './*.mjs', './*.js': './js/*.mjs' }, 'toxjs.mjs', 'js/to.mjs'),
    'import p/toxjs',
    'import p/to.js',
  ],
  [exporting({ './(a)+/*': './*/*.mjs' }, '$&/$&.mjs'), 'import p/(a)+/$&', 'import p/aa/x'],
  [
    exporting({ './p/x': './px.mjs', './x': './x.mjs', './s': './a%20b.mjs' }, 'px.mjs', 'x.mjs', 'a b.mjs'),
    'import p/p/x',
    'import p/s',
    'import p/constructor',
  ],
  [
    layout(['u.js', 'node_modules/me/u.js'], { 'package.json': { name: 'me', exports: { './u': './u.js' } } }),
    'import me/u',
    'require me/u',
    'import me/v',
  ],
  [
    layout(['x/b.js', `${P}/index.js`], {
      'package.json': { imports: { '#a/*': { deno: './no.js', default: './x/*.js' }, '#p': 'p' } },
    }),
    'import #a/b',
    'require #p',
    'import #none',
  ],
  [
    layout([], {
      'n.mjs': 'export default {};',
      'a.mjs':
        'import a from "./n.mjs"; import b from "./n.mjs?1"; import c from "./n.mjs?1"; export default [a === b, b === c];',
    }),
    'import ./a.mjs',
  ],
  [
    layout([], {
      'd.json': '{"n":1}',
      'a.js':
        'require("./d").n = 2; const { n } = require("./d"); delete require.cache[require.resolve("./d")]; module.exports = [n, require("./d").n];',
    }),
    'require ./a',
  ],
  [
    layout([], {
      [`${P}/index.js`]: 'module.exports = ((process) => process.env.NODE_ENV)({ env: { NODE_ENV: "mine" } });',
    }),
    'require p',
  ],
];

/** Node fails on these. */
const BEYOND_NODE = [
  [layout(['a.js']), 'require ./a/', 'a.js'],
  [layout(['100%.mjs']), 'import ./100%.mjs', '100%.mjs'],
  [layout(['a#b.mjs']), 'import ./a#b.mjs', 'a#b.mjs'],
  [layout(['a.ts', 'a.json']), 'import ./a', 'a.ts'],
  [layout(['a.ts', 'a.json'], { 'b.cts': 'export = require("./a").default;' }), 'require ./b.cts', 'a.ts'],
  [layout(['a/index.js'], { 'a/package.json': '{', 'a/x.txt': '' }), 'import ./a', 'a/index.js'],
  [exporting({ './lib/': './out/' }, 'out/a.js'), 'require p/lib/a', `${P}/out/a.js`],
  [exporting(['./gone.js', 'a'], 'a.js'), 'require p', `${P}/a.js`],
  [exporting({ './*.min.mjs': './m/*.mjs', './i/*': './i/*' }, 'm/i/a.mjs'), 'import p/i/a.min.mjs', `${P}/m/i/a.mjs`],
];

/** One bundle with a folder for each case. Its `run` gives, for each request, the value or the error's code. */
function bundleOf(cases) {
  const files = {};
  const requests = cases.flatMap(([own, ...asked], index) => {
    for (const [path, text] of Object.entries(own)) files[`${index}/${path}`] = text;
    files[`${index}/ask.cjs`] = 'exports.require = (name) => require(name);';
    files[`${index}/ask.mjs`] = `import all from './ask.cjs';
      export const ask = async (verb, name) => (verb === 'require' ? all.require(name) : (await import(name)).default);`;
    return asked.map((request) => [index, ...request.split(/ (.*)/, 2)]);
  });
  files['main.mjs'] = `export async function run() {
    const answers = [];
    for (const [index, verb, name] of ${json(requests)}) {
      const { ask } = await import('./' + index + '/ask.mjs');
      answers.push([index, verb, name, await ask(verb, name).catch((error) => error.code ?? error.message)].join(' '));
    }
    return answers;
  }`;
  return files;
}

const run = async (files) => (await createHost(JS).load({ files })).callFunctionAsync('run');

test('finds the files that Node finds in the same folders', async () => {
  const syncOnly = [exporting({ 'module-sync': './s.mjs', default: './d.mjs' }, 's.mjs', 'd.mjs'), 'import p'];
  const files = bundleOf(process.features.require_module ? [...AS_IN_NODE, syncOnly] : AS_IN_NODE);
  const script = 'import("./main.mjs").then(({ run }) => run()).then((all) => console.log(JSON.stringify(all)))';
  const cwd = writeFiles(temporaryFolder(), files);
  const inNode = JSON.parse(execFileSync(process.execPath, ['--no-warnings', '-e', script], { cwd }));
  expect(await run(files)).toEqual(inNode);
});

test('finds the one file that can be meant, where Node finds none', async () => {
  const answers = await run(bundleOf(BEYOND_NODE.map(([files, request]) => [files, request])));
  expect(answers).toEqual(BEYOND_NODE.map(([, request, path], index) => `${index} ${request} ${path}`));
});

test('says which package.json hides a file', async () => {
  const error = await failure(run({ 'main.js': 'import "p/a.js";', ...exporting('./index.js', 'a.js') }));
  expect(error.message).toContain('"exports" in node_modules/p/package.json does not offer "./a.js"');
});
