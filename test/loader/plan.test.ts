import { DataManager, openBundle, SimpleLoader } from 'plugbay';
import { expect, onTestFinished, test } from 'vitest';
import { codeOf, createHost, LUA, writeFiles } from '../support/host.js';

const data = (name, toml = '') => ({ name: `${name}.data`, files: { 'config.toml': toml } });
const lua = (name, source, toml = '') => ({ name: `${name}.lua`, files: { 'main.lua': source, 'config.toml': toml } });
const facts = ({ bundle, code, details }) => [bundle?.id, code, details];

function host(options) {
  const made = createHost(LUA, options);
  made.loader.context((ctx) => ctx.registerManager(new DataManager()));
  return made;
}

test('a plan gives the order, and every reason why another bundle would not load', async () => {
  const { loader } = host({
    hostVersion: '2.0.0',
    plugins: { many: { config: { size: 99 } }, off: { enabled: false } },
  });
  const many = `host = "1"
    depends = { base = "2", absent = "1" }
    plugbay.conflicts.base = "*"
    config.properties.size = { type = "integer", maximum = 9 }`;
  const { order, problems } = await loader.plan([
    lua('a-v1.0.0', 'error("it ran")', 'depends.base = "1"'),
    data('base-v1.2.0'),
    data('many-v1.0.0', many),
    data('off-v1.0.0'),
    data('ring-v1.0.0', 'depends.ring = "1"'),
    { name: 'empty-v1.0.0.lua', files: { 'readme.txt': '' } },
    { name: 'junk-v1.0.0.wasm', files: { 'main.wasm': 'junk' } },
    { name: 'native-v1.0.0.node', files: { 'main.js': '' } },
  ]);
  expect(order.map(String)).toEqual(['base-v1.2.0.data', 'a-v1.0.0.lua']);
  expect(problems.map(facts)).toEqual([
    ['many', 'INCOMPATIBLE_HOST', { range: '^1', found: ['2.0.0'] }],
    ['many', 'MISSING_DEPENDENCY', { id: 'base', range: '^2', found: ['1.2.0'] }],
    ['many', 'MISSING_DEPENDENCY', { id: 'absent', range: '^1', found: [] }],
    ['many', 'BAD_CONFIG', { issues: [{ path: ['size'], message: 'must be <= 9' }] }],
    ['many', 'CONFLICT', { id: 'base', range: '*', found: ['1.2.0'] }],
    ['ring', 'DEPENDENCY_CYCLE', { id: 'ring', range: '^1', found: ['1.0.0'] }],
    ['empty', 'NOT_FOUND', undefined],
    ['junk', 'BAD_ARCHIVE', undefined],
    ['native', 'PERMISSION_DENIED', undefined],
  ]);
});

test('a damaged bundle is a problem, and a plan changes nothing', async () => {
  const { loader, folder, logs, events } = host();
  await loader.loadPluginNow(lua('kept-v1.0.0', 'function which() return "first" end'));
  writeFiles(folder, { 'cut-v1.0.0.lua.zip': 'PK\x03\x04 cut off' });
  let starts = 0;
  loader.context((ctx) => ctx.registerManager({ format: 'own', start: () => void starts++, loadPlugin() {} }));
  const { order, problems } = await loader.plan([
    `${folder}/cut-v1.0.0.lua.zip`,
    `${folder}/misnamed.zip`,
    lua('kept-v1.0.0', 'function which() return "second" end'),
    data('user-v1.0.0', 'depends.cut = "1"\npermisions = []'),
    { name: 'own-v1.0.0.own', files: {} },
  ]);
  expect(order.map(({ id }) => id)).toEqual(['kept', 'own']);
  expect(problems.map(facts)).toEqual([
    ['cut', 'BAD_ARCHIVE', undefined],
    [undefined, 'BAD_BUNDLE_NAME', undefined],
    ['user', 'DEPENDENCY_FAILED', { id: 'cut', range: '^1', found: ['1.0.0'] }],
  ]);
  expect([loader.plugins.length, logs, events, starts]).toEqual([1, [], ['load kept'], 0]);
  await loader.reloadPlugin('kept');
  expect(loader.getPlugin('kept').callFunction('which')).toBe('first');
  expect(await codeOf(loader.loadPluginNow(data('user-v1.0.0', 'depends.cut = "1"')))).toBe('MISSING_DEPENDENCY');
});

test('a plan sees the outcome of the loads that were asked for before it', async () => {
  const { loader } = host();
  const loading = loader.loadPlugins([lua('slow-v1.0.0', 'function on_load() sleep(5) end')]);
  const { problems } = await loader.plan([data('shy-v1.0.0', 'plugbay.conflicts.slow = "1"')]);
  expect(problems.map(({ code }) => code)).toEqual(['CONFLICT']);
  await loading;
});

const IDS = [...'abcdef'];
const VERSIONS = ['1.0.0', '1.1.0', '2.0.0', '2.1.0-rc.1'];
const RANGES = ['*', '*', '*', '1', '2', '=1.0.0'];

function seeded(seed) {
  let state = seed * 2654435761;
  const below = (count) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * count);
  };
  return { below, pick: (list) => list[below(list.length)] };
}

function randomBundle({ below, pick }) {
  const name = `${pick(IDS)}-v${pick(VERSIONS)}.slow`;
  if (below(20) === 0) return { name, bytes: new Uint8Array() };
  const keys = ['depends', 'optional_depends', 'plugbay.conflicts'];
  const lines = IDS.flatMap((id) => (below(5) === 0 ? `${pick(keys)}.${id} = "${pick(RANGES)}"` : []));
  if (below(15) === 0) lines.push('host = "9"');
  if (below(15) === 0) lines.push('config.required = ["size"]');
  return { name, files: { 'config.toml': lines.join('\n') } };
}

test('a plan and a load agree, on random bundles in loaders with a past', async () => {
  const codes = new Set();
  for (let seed = 1; seed <= Number(process.env.PLAN_SEEDS ?? 200); seed++) {
    const random = seeded(seed);
    const { below, pick } = random;
    const loader = new SimpleLoader({ log() {}, hostVersion: '1.0.0', loadInOrder: below(3) === 0 });
    onTestFinished(() => loader.stop());
    // Its plugins start at different speeds, on which the outcome must not depend.
    async function loadPlugin() {
      for (let turns = below(4); turns > 0; turns--) await new Promise(setImmediate);
      return { functions: {} };
    }
    loader.context((ctx) => ctx.registerManager({ format: 'slow', loadPlugin }));
    let paths = [];
    for (let round = 0; round < 3; round++) {
      loader.configurePlugin(pick(IDS), { enabled: below(2) === 0, loadOrder: below(5) - 2 });
      if (below(3) === 0) await loader.unloadPlugin(pick(IDS), undefined, { cascade: true }).catch(() => {});
      if (below(3) === 0) await loader.registerPlugin(randomBundle(random)).catch(() => {});
      paths = [
        ...paths.filter(() => below(2) === 0),
        ...Array.from({ length: 1 + below(7) }, () => randomBundle(random)),
      ];
      if (below(3) === 0) paths[0] = await openBundle(paths[0]).catch(() => paths[0]);

      const { order, problems } = await loader.plan(paths);
      const { loaded, failed } = await loader.loadPlugins(paths);
      const firsts = problems.filter(({ path }, index) => path !== problems[index - 1]?.path);
      const outcome = (path, { code, details }) => ({ path, code, details });
      expect(
        [order.map(String), firsts.map((each) => outcome(each.path, each))],
        `seed ${seed}, round ${round}`,
      ).toEqual([loaded.map(String), failed.map(({ path, error }) => outcome(path, error))]);
      for (const { code } of problems) codes.add(code);
    }
  }
  expect([...codes].sort().join(' ')).toBe(
    'BAD_ARCHIVE BAD_CONFIG CONFLICT DEPENDENCY_CYCLE DEPENDENCY_FAILED INCOMPATIBLE_HOST MISSING_DEPENDENCY',
  );
});
