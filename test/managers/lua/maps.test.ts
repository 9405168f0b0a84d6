import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { createHost, FENGARI, failure, JS, LUA, WORKERS } from '../../support/host.js';

test.each([LUA, FENGARI])('$name: a table with the keys 1, 2, 3 is a map where one is declared', async (target) => {
  const { loader, load } = createHost(target);
  const types = { map: 'map', optional: 'map?', record: z.record(z.string(), z.number()), list: 'list' };
  const seen = {};
  loader.context((context) => {
    for (const [name, type] of Object.entries(types))
      context.registerFunction(name, (value) => void Object.assign(seen, { [name]: value }), { inputs: [type] });
  });
  await load({ lua: 'map({ [1] = 50 }) optional({ 5, 6 }) record({ 7 }) list({ 8 })' });
  expect(seen).toEqual({ map: { 1: 50 }, optional: { 1: 5, 2: 6 }, record: { 1: 7 }, list: [8] });
});

const counts = z.record(z.string(), z.number());

describe.each([LUA, FENGARI, WORKERS[0]])('$name', (target) => {
  const nested = z.object({ bags: z.array(counts), byRoom: z.record(z.string(), counts), order: z.array(z.number()) });
  const table = '{ bags = { { 50 }, {}, { [2] = 1 } }, byRoom = { { [1] = 7 } }, order = { 3 } }';
  const expected = { bags: [{ 1: 50 }, {}, { 2: 1 }], byRoom: { 1: { 1: 7 } }, order: [3] };

  test('a table inside another is a map where the validator wants one', async () => {
    const { loader, load } = createHost(target);
    const given: unknown[] = [];
    loader.context((context) => {
      context.registerFunction('give', (value) => void given.push(value), { inputs: [nested] });
      context.registerRequest('ask', { output: nested });
      context.registerExtensionPoint('things', { type: nested });
    });
    const plugin = await load({
      lua: `give(${table}) api.contribute("things", ${table}) function ask() return ${table} end`,
    });
    expect([given[0], await plugin.callRequestAsync('ask')]).toEqual([expected, expected]);
  });

  test("the same holds for a class's fields and methods", async () => {
    class Chest {
      put(value) {
        this.given = value;
      }
    }
    const chest = new Chest();
    const { loader, load } = createHost(target);
    loader.context((context) => {
      const members = { fields: { items: { type: nested, write: true } }, methods: { put: { inputs: [nested] } } };
      context.registerClass(Chest, members);
      context.registerFunction('chest', () => chest, { output: Chest });
    });
    await load({ lua: `chest().items = ${table} chest():put(${table})` });
    expect({ ...chest }).toEqual({ items: expected, given: expected });
  });

  test('a refusal names the real fault, whether it is in a map or in a list', async () => {
    const { loader, load } = createHost(target);
    const type = z.object({ bag: counts.optional(), pair: z.array(z.number()).min(2).optional() });
    loader.context((context) => context.registerFunction('give', () => {}, { inputs: [type] }));
    expect((await failure(load({ lua: 'give({ bag = { "x" } })' }))).message).toContain('bag.1: ');
    expect((await failure(load({ lua: 'give({ pair = { 1 } })' }, 'other'))).message).toContain('pair: Too small');
  });
});

test("JavaScript's arrays are never taken for maps", async () => {
  const { loader, load } = createHost(JS);
  loader.context((context) => context.registerFunction('give', () => {}, { inputs: [z.object({ bag: counts })] }));
  expect((await failure(load({ js: 'api.host.give({ bag: [1] })' }))).message).toContain('expected record');
});

describe('records in a list, which share the layout of the first', () => {
  const key = fc.constantFrom('a', 'id', 'name', '__index', '__proto__', '1', 'é', 'k'.repeat(50));
  const member = fc.oneof(fc.integer(), fc.string(), fc.boolean(), fc.array(fc.string(), { minLength: 1 }));
  const lists = fc.uniqueArray(key, { minLength: 1 }).chain((keys) => {
    const like = fc.tuple(...keys.map((name) => member.map((value) => [name, value]))).map(Object.fromEntries);
    const other = fc.dictionary(key, member, { minKeys: 1, noNullPrototype: true });
    return fc.array(fc.oneof({ arbitrary: like, weight: 5 }, other), { minLength: 8, maxLength: 40 });
  });

  test.each(['"incremental", 1, 10', '"generational", 1'])('stay whole and can grow, collected as %s', async (mode) => {
    const plugin = await createHost(LUA).load({
      lua: `collectgarbage(${mode})
        function echo(list)
          collectgarbage()
          for _, record in ipairs(list) do
            for key, value in pairs(record) do assert(record[key] == value) end
            for n = 1, 9 do record["more" .. n] = n end
            for n = 1, 9 do assert(record["more" .. n] == n) record["more" .. n] = nil end
          end
          return list
        end`,
    });
    const isEchoed = fc.property(lists, (list) => void expect(plugin.callFunction('echo', [list])).toEqual(list));
    fc.assert(isEchoed, { seed: 1, numRuns: 60 });
  });

  test('lack a member that is nothing, and serve as metatables', async () => {
    const plugin = await createHost(LUA).load({
      lua: 'function run(list) return { list[5], setmetatable({}, list[9]).n } end',
    });
    const list = Array.from({ length: 9 }, (_, n) => ({ __index: { n }, gone: n === 4 ? null : n }));
    expect(plugin.callFunction('run', [list])).toEqual([{ __index: { n: 4 } }, 8]);
  });
});

test('reading one table that is mostly empty room, many times, ends on time', async () => {
  const plugin = await createHost(LUA).load({
    lua: `local roomy, list = {}, {}
      for n = 1, 60000 do roomy[n] = n end for n = 2, 60000 do roomy[n] = nil end for n = 1, 100000 do list[n] = roomy end
      function run() return list end`,
  });
  expect((await failure(() => plugin.callFunction('run', [], { timeoutMs: 20 }))).code).toBe('TIMEOUT');
});
