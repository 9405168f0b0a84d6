// Short ways to write WebAssembly text. Each takes text and gives text.
export const set = (name, value) => `(local.set $${name} ${value})`;
export const advance = (name, bytes) => set(name, `(i32.add %${name} #${bytes})`);
export const word = (address, offset) => `(i32.load offset=${offset} ${address})`;
export const byte = (address, offset) => `(i32.load8_u offset=${offset} ${address})`;
export const store = (address, offset, value, kind = 'i32.store') => `(${kind} offset=${offset} ${address} ${value})`;
/** In a fast path: leaves the instruction to the stock code. */
export const bailIf = (condition) => `(br_if $stock ${condition})`;
export const bailUnless = (condition) => bailIf(`(i32.eqz ${condition})`);
