// Serves some of the tenants on one core: each gets orders in every round, and is put away in between.
import { parentPort, workerData } from 'node:worker_threads';
import { openBundle } from 'plugbay';
import { Tenants } from './tenants.mjs';

const ITEMS = ['rope', 'lamp', 'anvil'];
const { numbers, mostAwake } = workerData;
const bundle = await openBundle(new URL('shop-v1.0.0.js', import.meta.url));
const tenants = new Tenants(bundle, (number) => ({ discount: number % 5, isBroken: number === 7 }), mostAwake);
const orders = new Map();
const problems = [];

for (const item of ITEMS) {
  for (const number of numbers) {
    try {
      orders.set(number, (await tenants.call(number, 'order', [{ item, price: 20 }])).orders);
    } catch (error) {
      problems.push(`Tenant ${number} was stopped with ${error.code}, and keeps its last save`);
    }
  }
}
await tenants.evictDownTo(0);

const figures = Array.from(tenants.records, ([tenant, { save, ...counts }]) => ({
  tenant,
  orders: orders.get(tenant),
  ...counts,
  saveBytes: save?.length ?? 0,
}));
parentPort.postMessage({ figures, problems });
