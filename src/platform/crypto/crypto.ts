import { loadPackage } from '../package.js';

let loaded: typeof import('node:crypto') | undefined;

/** Not imported, because most hosts sign and pin nothing, and it takes milliseconds to load. */
export function nodeCrypto(): typeof import('node:crypto') {
  loaded ??= loadPackage<typeof import('node:crypto')>('node:crypto');
  return loaded;
}

/** In hexadecimal. */
export function sha256(content: Uint8Array | string): string {
  const { hash, createHash } = nodeCrypto();
  // `hash` costs less for small inputs, but other runtimes may lack it.
  return hash ? hash('sha256', content, 'hex') : createHash('sha256').update(content).digest('hex');
}

export function fillRandomly(bytes: Uint8Array): void {
  nodeCrypto().randomFillSync(bytes);
}
