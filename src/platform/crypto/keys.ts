// Ed25519 keys and signatures.
import type { KeyObject as NodeKey } from 'node:crypto';
import { nodeCrypto } from './crypto.js';

/** A `KeyObject` of `node:crypto`. It is spelled out, so that a browser's project needs no types of Node's. */
export interface KeyObject {
  readonly type: 'secret' | 'public' | 'private';
  readonly asymmetricKeyType?: string;
}

export function isKeyObject(value: unknown): value is KeyObject {
  return value instanceof nodeCrypto().KeyObject;
}

/** `label` and `body` are the parts of a PEM file. Throws if they are no key. */
export function parseKey(label: string, body: string): KeyObject {
  const pem = `-----BEGIN ${label}-----\n${body}\n-----END ${label}-----\n`;
  return label.includes('PRIVATE') ? nodeCrypto().createPrivateKey(pem) : nodeCrypto().createPublicKey(pem);
}

/** The line of Base64 in the middle of the public key's PEM file. */
export function spellKey(key: KeyObject): string {
  const publicKey = key.type === 'private' ? nodeCrypto().createPublicKey(key as NodeKey) : (key as NodeKey);
  return publicKey.export({ type: 'spki', format: 'der' }).toString('base64');
}

/** In Base64. */
export function sign(message: Uint8Array, privateKey: KeyObject): string {
  return nodeCrypto()
    .sign(null, message, privateKey as NodeKey)
    .toString('base64');
}

export async function verify(message: Uint8Array, publicKey: KeyObject, signature: Uint8Array): Promise<boolean> {
  return nodeCrypto().verify(null, message, publicKey as NodeKey, signature);
}
