import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { manualClock } from '../../support/clocks.js';
import { codeOf, failure, JS, NODE, sleep, WORKERS } from '../../support/host.js';
import { createWorld, EVERYWHERE } from '../../support/world.js';

const storage = new AsyncLocalStorage();

class Account {}

const LIBRARY = {
  lua: `api.on("ping", function() note("other listener") end)
    function who_later() sleep(1) return who() end function hold_for(name) return hold(name) end`,
  js: `function init() { api.on("ping", () => { host.note("other listener"); }); }
    export async function who_later() { await host.sleep(1); return host.who(); }
    export async function hold_for(name) { return host.hold(name); }`,
};

const PLUGIN = {
  toml: 'depends.lib = "1"',
  lua: `api.on("ping", function() note("own listener") end)
    api.on("ask", function() sleep(1) return who() end)
    function on_config() note("hook") end
    function around() local first = who() sleep(2) api.sleep(1) return { first, who(), who_later() } end
    function method(account) return account:owner() end
    function through() return api.plugin("lib").who_later() end
    function called_back() return { at_once(function() return who() end), after(function() return who() end) } end
    function ping() api.emit("ping") end
    function timers() api.set_timeout(function() note("timer") end, 1) hold("timers") return who() end
    function held(name) return hold(name) end
    function held_by_lib(name) return api.plugin("lib").hold_for(name) end`,
  js: `function init() {
      api.on("ping", () => { host.note("own listener"); });
      api.on("ask", async () => { await host.sleep(1); return host.who(); });
    }
    export function onConfig() { host.note("hook"); }
    export async function around() { const first = host.who(); await host.sleep(2); await api.sleep(1); return [first, host.who(), await host.who_later()]; }
    export const method = (account) => account.owner();
    export const through = () => api.plugin("lib").who_later();
    export const called_back = async () => [host.at_once(() => host.who()), await host.after(() => host.who())];
    export function ping() { api.emit("ping"); }
    export async function timers() { api.setTimeout(async () => { await null; host.note("timer"); }, 1); await host.hold("timers"); return host.who(); }
    export const held = (name) => host.hold(name);
    export const held_by_lib = (name) => api.plugin("lib").hold_for(name);

    const cache = {};
    async function loadIndex(name) { await host.hold(name); return host.hold(name + " again"); }
    const WAYS = {
      direct: (name) => host.hold(name),
      chained: (name) => Promise.all([host.hold(name).then((value) => value)]).then(([value]) => value),
      wrapped: (name) => new Promise((resolve, reject) => { host.hold(name).then((value) => resolve(value), (error) => reject(error)); }),
      returned: async (name) => host.hold(name),
      twice: loadIndex,
    };
    export async function shared(way, name) { const found = await (cache[name] ??= WAYS[way](name)); return [found, host.who()]; }
    export const sharedThen = (name) => (cache[name] ??= host.hold(name)).then(() => host.who());
    export const sharedAsIs = (name) => (cache[name] ??= host.hold(name));
    export async function sharedSleep() { await (cache.sleep ??= api.sleep(30)); return host.who(); }
    export async function gathered() { const all = []; host.at_once(() => { all.push(host.sleep(1).then(() => host.who())); }); return Promise.all(all); }
    export function outlive() { host.hold("outlive").then(() => host.note("left")); }
    export const ready = () => true;`,
};

/** Each host function says whom it works for, by `this.context` and by `AsyncLocalStorage`. */
function createServer(target, options) {
  const notes = [];
  const held = new Map();
  const who = (self) => `${self.context?.user} ${storage.getStore()}`;
  const register = (context) => {
    context.registerFunction('who', function () {
      return who(this);
    });
    context.registerFunction('note', function (what) {
      notes.push(`${what}: ${who(this)}`);
    });
    async function later() {
      await sleep(1);
      return who(this);
    }
    context.registerFunction('who_later', later, { async: true });
    const callback = { inputs: ['function'], functions: 'borrow' };
    context.registerFunction('at_once', (fn) => fn(), callback);
    context.registerFunction('after', (fn) => sleep(1).then(() => fn.async()), { ...callback, async: true });
    function hold(name) {
      const { signal } = this;
      return new Promise((resolve, reject) => {
        held.set(name, { resolve, signal });
        signal.addEventListener('abort', () => reject(signal.reason));
      });
    }
    context.registerFunction('hold', hold, { async: true });
    const owner = {
      call() {
        return who(this);
      },
    };
    context.registerClass(Account, { methods: { owner } });
  };
  const holding = async (name) => {
    await expect.poll(() => held.has(name), { interval: 2, timeout: 10_000 }).toBe(true);
    return held.get(name);
  };
  return { ...createWorld(target, register, options), notes, holding };
}

const IN_A_PROCESS = { ...JS, name: 'QuickJS in a process', isolation: 'process' };

describe.each([...EVERYWHERE, IN_A_PROCESS])('calls to a plugin in $name', (target) => {
  const cleanUps = [];
  let server = null;
  let plugin = null;
  const as = (user, name, args = [], signal = undefined) =>
    storage.run(user, () => plugin.callFunctionAsync(name, args, { context: { user }, signal }));
  /** Starts a call that can be aborted. */
  const begin = (user, name, ...args) => {
    const control = new AbortController();
    const result = as(user, name, args, control.signal).catch(({ code }) => code);
    return { result, abort: () => control.abort() };
  };
  /** Waits until the plugin has seen all that was sent to it, and the host all that it has said. */
  const settled = async () => {
    await plugin.callFunctionAsync('ready');
    await sleep(2);
    await plugin.callFunctionAsync('ready');
  };

  beforeAll(async () => {
    server = createServer(target, { whenDone: (cleanUp) => cleanUps.push(cleanUp) });
    await storage.run('admin', async () => {
      await server.load(LIBRARY, 'lib');
      ({ plugin } = await server.load(PLUGIN));
    });
  });
  beforeEach(() => void server.notes.splice(0));
  afterAll(async () => {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  });

  test('each keep their context and their AsyncLocalStorage across waits', async () => {
    const users = ['ann', 'bob', 'cy'];
    expect(await Promise.all(users.map((user) => as(user, 'around')))).toEqual(
      users.map((user) => Array(3).fill(`${user} ${user}`)),
    );
    expect(await plugin.callFunctionAsync('around')).toEqual(Array(3).fill('undefined undefined'));
  });

  test('carry them to dependencies, callbacks and methods', async () => {
    const both = (name, args) => Promise.all([as('ann', name, args), as('bob', name, args)]);
    expect(await both('through')).toEqual(['ann ann', 'bob bob']);
    expect(await both('called_back')).toEqual([Array(2).fill('ann ann'), Array(2).fill('bob bob')]);
    // A Node plugin on the host's thread gets the object itself.
    if (target !== NODE) expect(await both('method', [new Account()])).toEqual(['ann ann', 'bob bob']);
  });

  test("carry the context of an event to listeners, and that of a plugin's event only to its own", async () => {
    const context = { user: 'ann' };
    const answers = await storage.run('ann', () => server.loader.collectAsync('ask', 1, { context }));
    expect(answers.map(({ value }) => value)).toEqual(['ann ann']);
    await as('bob', 'ping');
    await expect
      .poll(() => server.notes.toSorted())
      .toEqual(['other listener: undefined bob', 'own listener: bob bob']);
    server.notes.length = 0;
    server.loader.emit('ping', 1, { context });
    await expect
      .poll(() => server.notes.toSorted())
      .toEqual(['other listener: ann undefined', 'own listener: ann undefined']);
  });

  test('give a timer no context, even while the call that set it waits', async () => {
    const result = as('ann', 'timers');
    await expect.poll(() => server.notes).toEqual(['timer: undefined undefined']);
    (await server.holding('timers')).resolve();
    expect(await result).toBe('ann ann');
  });

  test.each(['held', 'held_by_lib'])(
    "abort the signal of their own host function, and no other's: %s",
    async (name) => {
      const [ann, bob] = [begin('ann', name, `${name} a`), begin('bob', name, `${name} b`)];
      const [first, second] = [await server.holding(`${name} a`), await server.holding(`${name} b`)];
      ann.abort();
      await expect.poll(() => first.signal.aborted).toBe(true);
      second.resolve('found');
      expect([await ann.result, await bob.result, second.signal.aborted]).toEqual(['ABORTED', 'found', false]);
    },
  );

  describe.runIf(target.format !== 'lua')('that share a promise', () => {
    test('each go on as themselves', async () => {
      const results = ['ann', 'bob', 'cy'].flatMap((user) => [
        as(user, 'shared', ['direct', 'one']).then(([, who]) => who),
        as(user, 'sharedThen', ['one']),
      ]);
      await settled();
      (await server.holding('one')).resolve();
      expect(await Promise.all(results)).toEqual(['ann ann', 'ann ann', 'bob bob', 'bob bob', 'cy cy', 'cy cy']);
    });

    test.each(['direct', 'chained', 'wrapped', 'returned', 'twice'])(
      'lose nothing when the call that made it is aborted: %s',
      async (way) => {
        const [ann, bob] = [begin('ann', 'shared', way, way), begin('bob', 'shared', way, way)];
        const first = await server.holding(way);
        ann.abort();
        await settled();
        first.resolve('index');
        if (way === 'twice') (await server.holding('twice again')).resolve('index');
        expect([await ann.result, await bob.result, first.signal.aborted]).toEqual([
          'ABORTED',
          ['index', 'bob bob'],
          false,
        ]);
        expect(await as('cy', 'shared', [way, way])).toEqual(['index', 'cy cy']);
      },
    );

    test('lose nothing when they give the promise as it is, or when it is a sleep', async () => {
      const calls = [['sharedAsIs', 'as is'], ['sharedSleep']];
      const first = calls.map((call) => begin('ann', ...call));
      const second = calls.map((call) => begin('bob', ...call));
      const work = await server.holding('as is');
      for (const ann of first) ann.abort();
      await settled();
      work.resolve('index');
      expect(await Promise.all(second.map(({ result }) => result))).toEqual(['index', 'bob bob']);
    });

    test('abort its work when the last of them is aborted', async () => {
      const [ann, bob] = [begin('ann', 'shared', 'twice', 'last'), begin('bob', 'shared', 'twice', 'last')];
      const first = await server.holding('last');
      ann.abort();
      await settled();
      first.resolve();
      const second = await server.holding('last again');
      expect(second.signal.aborted).toBe(false);
      bob.abort();
      await expect.poll(() => second.signal.aborted).toBe(true);
    });

    test('keep their context in what a synchronous callback starts', async () => {
      expect(await as('ann', 'gathered')).toEqual(['ann ann']);
    });

    test('leave no context to code that outlives them', async () => {
      await as('ann', 'outlive');
      (await server.holding('outlive')).resolve();
      await expect.poll(() => server.notes).toEqual([expect.stringMatching(/^left: undefined/)]);
    });
  });

  test('have their host functions aborted when the plugin goes', async () => {
    const result = codeOf(plugin.callFunctionAsync('held', ['gone'], { timeoutMs: 300 }));
    const { signal } = await server.holding('gone');
    await server.loader.unloadPlugin('test');
    expect(await result).toBe('TIMEOUT');
    await expect.poll(() => signal.aborted).toBe(true);
  });
});

test.each([JS, NODE, WORKERS[2], WORKERS[3]])(
  'two calls in $name that await one dialog are both untimed',
  async (target) => {
    const dialogs = [];
    const signIn = () => new Promise((answer) => dialogs.push(answer));
    const register = (context) => context.registerFunction('signIn', signIn, { async: true, untimed: true });
    const world = createWorld(target, register, { limits: { timeoutMs: 400, loadMs: 20_000 } });
    const call = await world.load({
      js: 'let user; const ask = async () => await host.signIn(); export async function name() { const found = await (user ??= ask()); return host.sleep(1, found); }',
    });
    const names = Promise.all([call('name'), call('name')]);
    await sleep(600);
    await expect.poll(() => dialogs.length).toBe(1);
    dialogs[0]('ann');
    expect([await names, call.plugin.state]).toEqual([['ann', 'ann'], 'loaded']);
  },
);

test.each([JS, NODE])('1,000 calls in $name can queue on one chain of promises, and be aborted', async (target) => {
  const register = (context) =>
    context.registerFunction('work', () => new Promise((done) => setImmediate(done)), { async: true });
  const { plugin } = await createWorld(target, register, { limits: { timeoutMs: 20_000 } }).load({
    js: 'let last = Promise.resolve(); export async function next() { const mine = last.then(() => host.work()); last = mine.catch(() => {}); await mine; return "done"; }',
  });
  const controls = Array.from({ length: 1000 }, () => new AbortController());
  const results = controls.map(({ signal }) =>
    plugin.callFunctionAsync('next', [], { signal }).catch(({ code }) => code),
  );
  for (const control of controls.slice(0, 500)) control.abort();
  expect(await Promise.all(results)).toEqual([...Array(500).fill('ABORTED'), ...Array(500).fill('done')]);
});

test('code of ended calls cannot get fresh deadlines by waking one another', async () => {
  const call = await createWorld(JS).load({
    js: `const wakers = [];
      export function join(own) { (async () => { for (;;) { await new Promise((wake) => { wakers[own] = wake; }); wakers[1 - own](); } })(); }
      export function start() { wakers[0](); }`,
  });
  await call('join', 0);
  await call('join', 1);
  expect(await codeOf(() => call.plugin.callFunction('start', [], { timeoutMs: 30 }))).toBe('TIMEOUT');
});

test('calls that share a promise each use their own fuel', async () => {
  const call = await createWorld(JS, undefined, { limits: { fuel: 50_000 } }).load({
    js: 'let ready; export async function count() { await (ready ??= host.sleep(1)); let n = 0; while (n < 10_000) n++; return n; }',
  });
  expect(await Promise.all(Array.from({ length: 10 }, () => call('count')))).toEqual(Array(10).fill(10_000));
});

test("in a deterministic loader, code that another call wakes uses the waker's fuel", async () => {
  const call = await createWorld(JS, undefined, { deterministic: { seed: 1 }, limits: { fuel: 50_000 } }).load({
    js: 'let ready; export async function count() { await (ready ??= host.sleep(1)); let n = 0; while (n < 10_000) n++; return n; }',
  });
  expect(await codeOf(Promise.all(Array.from({ length: 10 }, () => call('count'))))).toBe('TIMEOUT');
});

test('an arrow function that reads this.context is told what to do', async () => {
  const arrow = new Function('"use strict"; return () => this.context;')();
  const world = createWorld(JS, (context) => context.registerFunction('who', arrow));
  const call = await world.load({ js: 'export const who = () => host.who();' });
  expect((await failure(call('who'))).message).toContain('uses this.context, but has no this');
});

test('neither a context nor a rewind changes the digest of a plugin whose calls share a sleep', async () => {
  const play = async (isRewound, context) => {
    const clock = manualClock();
    const world = createWorld(JS, undefined, { clock, deterministic: { seed: 1 }, limits: { fuel: 1e6 } });
    const { plugin } = await world.load({
      js: `let gate; const seen = [];
        export async function pass(name) { await (gate ??= api.sleep(10)); seen.push(name); await api.sleep(10); seen.push(name); }
        export const list = () => seen.join("");`,
    });
    const pass = (name) => plugin.callFunctionAsync('pass', [name], { context }).catch(() => {});
    for (const name of 'ab') pass(name);
    await sleep(1);
    const checkpoint = world.loader.checkpoint();
    if (isRewound) {
      for (const name of 'xyz') pass(name);
      await sleep(1);
      world.loader.rewind(checkpoint);
    }
    pass('c');
    for (let step = 0; step < 2; step++) clock.advance(10);
    await sleep(1);
    return [plugin.callFunction('list'), world.loader.checkpoint().digest()];
  };
  const plain = await play(false, undefined);
  expect(plain[0]).toBe('abcabc');
  expect(await play(true, { user: 'ann' })).toEqual(plain);
});
