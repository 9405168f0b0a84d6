// The engine in the guide, which uses nothing but the public kit.
import { readFileSync } from 'node:fs';
import { findMainFile, SimpleLoader } from 'plugbay';
import { EngineKit } from 'plugbay/sandbox';
import { conformanceSuite } from 'plugbay/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf } from '../support/host.js';

const guide = readFileSync(new URL('../../docs/guides/managers.md', import.meta.url), 'utf8');
const [, SOURCE] = /```js\n\/\/ lisp\.mjs\n([\s\S]*?)```/.exec(guide);

function engineFrom(source) {
  const body = source.replace(/^import .*/gm, '').replace('export const lisp =', 'return');
  return new Function('findMainFile', 'EngineKit', body)(findMainFile, EngineKit);
}

const quote = (value) => ['quote', value];
const member = (from, ...keys) => keys.reduce((value, key) => ['get', value, quote(key)], from);
const api = (name, ...args) => [member('api', ...name.split('.')), ...args];
const ofOther = (name, ...args) => [member(api('plugin', quote('other')), name), ...args];
const json = JSON.stringify;

const sources = {
  constant: (text) => json({ get: [[], quote(text)] }),
  echo: json({ echo: [['x'], 'x'] }),
  callsHost: json({ relay: [['x'], ['twice', 'x']] }),
  readsFile: json({ read: [['path'], api('readText', 'path')] }),
  listens: json({
    pong: [['data'], api('emit', quote('pong'), 'data')],
    onLoad: [[], api('on', quote('ping'), 'pong')],
  }),
  objects: json({
    read: [
      ['o', 'name'],
      ['get', 'o', 'name'],
    ],
    write: [
      ['o', 'name', 'x'],
      ['set', 'o', 'name', 'x'],
    ],
    invoke: [
      ['o', 'name', 'x'],
      ['method', 'o', 'name', 'x'],
    ],
    same: [
      ['a', 'b'],
      ['is', 'a', 'b'],
    ],
    valid: [['o'], api('valid', 'o')],
    nudge: [['o'], ['set', member('o', 'place'), quote('x'), 0]],
  }),
  callbacks: json({
    double: [['x'], ['add', 'x', 'x']],
    offer: [['name'], [['get', member('api', 'host'), 'name'], 'double']],
    apply: [
      ['f', 'x'],
      ['f', 'x'],
    ],
    delegate: [['x'], ofOther('apply', 'double', 'x')],
  }),
  effects: (text) => json({ onLoad: [[], ['provide', quote(text)]] }),
  answers: json({ same: [['x'], 'x'], onLoad: [[], api('on', quote('question'), 'same')] }),
  sleeps: json({ last: [['a', 'b'], 'b'], nap: [['ms'], ['last', api('sleep', 'ms'), quote('awake')]] }),
};

// The suite needs a comparison, for which the guide has no use.
const withComparison = SOURCE.replace('*add(', '*is(a, b) { return a === b; }, *add(');
const casesFor = (source) => conformanceSuite({ manager: () => engineFrom(source), sources, optsIn: 'kit' });

describe("the guide's engine", () => {
  for (const { name, skip, run } of casesFor(withComparison)) if (!skip) test(name, run);
});

test('an engine that never drops a handle does not conform', async () => {
  const { run } = casesFor(withComparison.replace('kit.drop(id);', '')).find(({ name }) => name.startsWith('drops'));
  await expect(run()).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
});

test('an engine can state the least memory that it needs', async () => {
  const limits = [];
  const manager = () => ({
    format: 'big',
    enforces: ['memory'],
    loadPlugin(context) {
      limits.push(context.limits.memoryMb);
      throw new Error('seen');
    },
  });
  const cases = conformanceSuite({ manager, sources: { constant: () => '', hoards: '' }, leastMemoryMb: 40 });
  await expect(cases.find(({ name }) => name.includes('memory limit')).run()).rejects.toThrow('seen');
  expect(limits).toEqual([40]);
});

test('the kit carries a state with cycles, and updates the settings', async () => {
  const state = { name: 'ring' };
  state.next = state;
  const taken = [];
  const loader = new SimpleLoader({ log() {} });
  onTestFinished(() => loader.stop());
  loader.context((context) => {
    context.registerManager({ format: 'old', loadPlugin: () => ({ functions: { onSave: () => state } }) });
    context.registerManager(engineFrom(SOURCE));
    context.registerFunction('take', (name) => void taken.push(name));
  });
  await loader.loadPluginNow({ name: 'a-v1.0.0.old', files: { 'main.old': '' } });
  const program = {
    onLoad: [
      ['api', 'state'],
      ['take', member('state', 'next', 'next', 'name')],
    ],
    size: [[], member('api', 'config', 'size')],
  };
  await loader.reloadPlugin('a', { path: { name: 'a-v1.0.1.lisp', files: { 'main.lisp': json(program) } } });
  await loader.setConfig('a', { size: 3 });
  expect([taken, loader.getPlugin('a').callFunction('size')]).toEqual([['ring'], 3]);
});

test('a manager that wraps another may pass on only the call', async () => {
  const lisp = engineFrom(SOURCE);
  const loader = new SimpleLoader({ log() {} });
  onTestFinished(() => loader.stop());
  loader.context((context) => {
    context.registerManager({ format: 'lisp', loadPlugin: ({ bindings, ...rest }) => lisp.loadPlugin(rest) });
    context.registerValue('SIZE', 4);
  });
  await loader.loadPluginNow({ name: 'a-v1.0.0.lisp', files: { 'main.lisp': json({ size: [[], 'SIZE'] }) } });
  expect(loader.getPlugin('a').callFunction('size')).toBe(4);
});

test('a wait in a synchronous call is refused before the host function runs, and a late guest is stopped', async () => {
  let started = 0;
  const loader = new SimpleLoader({ log() {} });
  onTestFinished(() => loader.stop());
  const catching =
    '*spin() { try { for (;;) kit.guest.checkTime(); } catch (e) { if (kit.guest.fault) throw e; } }, *add(';
  loader.context((context) => {
    context.registerManager(engineFrom(SOURCE.replace('*add(', catching)));
    context.registerFunction('later', async () => started++, { async: true });
  });
  const program = { wait: [[], ['later']], run: [[], ['spin']] };
  await loader.loadPluginNow({ name: 'a-v1.0.0.lisp', files: { 'main.lisp': json(program) } });
  const plugin = loader.getPlugin('a');
  expect([await codeOf(() => plugin.callFunction('wait')), started]).toEqual(['ASYNC_REQUIRED', 0]);
  expect([await codeOf(() => plugin.callFunction('run', [], { timeoutMs: 5 })), plugin.state]).toEqual([
    'TIMEOUT',
    'failed',
  ]);
});
