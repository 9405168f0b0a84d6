import { expect, test } from 'vitest';
import { z } from 'zod';
import { createHost, FENGARI, LUA } from '../support/host.js';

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
