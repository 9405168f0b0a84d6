// A module of its own, so that a page loads this curve alone, and only to check a signature.
export { ed25519 } from '@noble/curves/ed25519.js';
