// Checks Ed25519 signatures. The browser's own check is missing on a page that is not served securely.

import { type Bytes, toBytes } from '../bytes/bytes.js';
import { ownModule } from '../embedded.js';

/** How the DER of an Ed25519 public key starts, in hexadecimal. The 32 bytes of the key follow (RFC 8410). */
const ED25519_START = '302a300506032b6570032100';
const KEY_SIZE = 32;
const SIGNATURE_SIZE = 64;
const SEQUENCE = 0x30;

export class KeyObject {
  readonly type: 'public' | 'private';
  readonly asymmetricKeyType: string;
  readonly der: Bytes;

  constructor(type: 'public' | 'private', der: Bytes) {
    this.type = type;
    this.der = der;
    this.asymmetricKeyType = der.toString('hex').startsWith(ED25519_START) ? 'ed25519' : 'another algorithm';
  }
}

export function isKeyObject(value: unknown): value is KeyObject {
  return value instanceof KeyObject;
}

export function parseKey(label: string, body: string): KeyObject {
  const key = new KeyObject(label.includes('PRIVATE') ? 'private' : 'public', toBytes(body, 'base64'));
  const isCutShort = key.asymmetricKeyType === 'ed25519' && key.der.length !== ED25519_START.length / 2 + KEY_SIZE;
  if (key.der[0] !== SEQUENCE || isCutShort) throw new Error('This is no key');
  return key;
}

export function spellKey(key: KeyObject): string {
  return key.der.toString('base64');
}

/** Only `packBundle` signs, and that needs Node. */
export function sign(_message: Uint8Array, _privateKey: KeyObject): string {
  throw new Error('A browser cannot sign a bundle');
}

export async function verify(message: Uint8Array, publicKey: KeyObject, signature: Uint8Array): Promise<boolean> {
  const { ed25519 } = await ownModule(import('./ed25519.browser.js'));
  const key = publicKey.der.subarray(-KEY_SIZE);
  return signature.length === SIGNATURE_SIZE && ed25519.verify(signature, message, key, { zip215: false });
}
