import { loadPackage } from '../package.js';

/** Not imported, because most hosts sign and pin nothing, and it takes milliseconds to load. */
export const nodeCrypto = (): typeof import('node:crypto') => loadPackage('node:crypto');

/** In hexadecimal. */
export function sha256(content: Uint8Array | string): string {
  return nodeCrypto().createHash('sha256').update(content).digest('hex');
}

export function fillRandomly(bytes: Uint8Array): void {
  nodeCrypto().randomFillSync(bytes);
}
