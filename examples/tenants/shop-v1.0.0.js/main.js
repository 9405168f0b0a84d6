// A shop's rules. Its variables outlast an eviction, since the tenant is put away as an exact save.
const sold = new Map();
let orders = 0;

export function order({ item, price }) {
  while (api.config.isBroken && item === 'anvil');
  orders++;
  sold.set(item, (sold.get(item) ?? 0) + 1);
  const isBestSeller = sold.get(item) === Math.max(...sold.values());
  return { orders, total: isBestSeller ? price - api.config.discount : price };
}

// These two keep the count of orders over an update of this file, or of plugbay.
export const onSave = () => orders;
export function onLoad(_api, state) {
  orders = state ?? 0;
}
