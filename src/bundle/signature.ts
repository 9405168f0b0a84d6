import type { Bundle } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import { compareText, listOf, quote } from '../contract/text.js';
import { isPlainObject } from '../contract/values/values.js';
import { type Bytes, toBytes } from '../platform/bytes/bytes.js';
import { isKeyObject, type KeyObject, parseKey, sign, spellKey, verify } from '../platform/crypto/keys.js';
import type { FileTable } from './files.js';

export const SIGNATURE_FILE = 'plugbay.sig';
const FORMAT_VERSION = 1;
const MAX_SIGNATURE_BYTES = 64 * 1024 * 1024;

/** An Ed25519 key: the contents of a PEM file, or a `KeyObject`. */
export type Key = string | Uint8Array | KeyObject;

/** What `plugbay.sig` holds. Digests are SHA-256 in hexadecimal; the key and the signature are in Base64. */
interface Signature {
  readonly format: number;
  readonly bundle: string;
  readonly key: string;
  readonly signature: string;
  readonly files: Readonly<Record<string, string>>;
}

/** `where` names the option that the key was given as. */
export function readKey(given: unknown, type: 'public' | 'private', where: string): KeyObject {
  const refuse = (problem: string): never => {
    const file = type === 'public' ? '.pub' : '.key';
    throw new PluginError(
      'BAD_CONFIG',
      `${where} ${problem}. Give the contents of a ${file} file from \`plugbay keygen\`.`,
    );
  };
  let key: KeyObject;
  if (isKeyObject(given)) key = given;
  else {
    // PowerShell saves text as UTF-16, and an environment variable often holds its line ends spelled out.
    const text = toBytes(typeof given === 'string' || given instanceof Uint8Array ? given : '').toString('latin1');
    const [, label, body] = /-----BEGIN ([A-Z ]+)-----([^-]+)-----END/.exec(text.replaceAll('\0', '')) ?? [];
    if (!label) refuse('is not a key in PEM');
    if (text.replaceAll('\0', '').split('-----BEGIN').length > 2) refuse('holds more than one key');
    if (/ENCRYPTED|OPENSSH/.test(label)) refuse('has a passphrase, or is in the format of OpenSSH');
    try {
      key = parseKey(label, body.replace(/\\[nr]|\s/g, ''));
    } catch {
      return refuse('is a damaged key');
    }
  }
  if (key.type !== type) refuse(`is a ${key.type} key, but the ${type} one is needed`);
  return key.asymmetricKeyType === 'ed25519' ? key : refuse(`is a key for ${key.asymmetricKeyType}, not Ed25519`);
}

function digestsOf(files: FileTable): Map<string, string> {
  return new Map([...files.digests].filter(([path]) => path !== SIGNATURE_FILE));
}

/** The bytes that are signed. No part can hold a zero byte, so they can be read in only one way. */
function message({ id, version, format }: Bundle, digests: Iterable<[string, string]>): Bytes {
  const inByteOrder = (path: string): string => toBytes(path).toString('latin1');
  const pairs = Array.from(digests, ([path, digest]) => ({ path, digest, rank: inByteOrder(path) }))
    .sort((a, b) => compareText(a.rank, b.rank))
    .flatMap(({ path, digest }) => [path, digest]);
  return toBytes([`plugbay signature ${FORMAT_VERSION}`, id, version, format, ...pairs, ''].join('\0'));
}

/** Gives the contents of `plugbay.sig`. */
export function signFiles(bundle: Bundle, files: FileTable, privateKey: KeyObject): Uint8Array {
  const digests = digestsOf(files);
  const signature: Signature = {
    format: FORMAT_VERSION,
    bundle: `${bundle}`,
    key: spellKey(privateKey),
    signature: sign(message(bundle, digests), privateKey),
    files: Object.fromEntries(digests),
  };
  return toBytes(`${JSON.stringify(signature, null, 2)}\n`);
}

function refuse(problem: string, remedy = 'Do not use it; get it from its author again.'): never {
  throw new PluginError('BAD_SIGNATURE', `${problem}. ${remedy}`);
}

function readSignature(files: FileTable): Signature {
  if (!files.has(SIGNATURE_FILE))
    refuse('it is not signed', 'Ask its author for a zip made with `plugbay pack --sign`.');
  let read: Partial<Signature> | undefined;
  try {
    if (files.view(SIGNATURE_FILE).length <= MAX_SIGNATURE_BYTES) read = JSON.parse(files.readText(SIGNATURE_FILE));
  } catch {
    // Reported below, as any other damage is.
  }
  if (typeof read?.format === 'number' && read.format > FORMAT_VERSION)
    refuse(`its signature is in format ${read.format}, and this plugbay reads ${FORMAT_VERSION}`, 'Upgrade plugbay.');
  const isWhole =
    read?.format === FORMAT_VERSION &&
    [read.bundle, read.key, read.signature].every((field) => typeof field === 'string') &&
    isPlainObject(read.files);
  return isWhole ? (read as Signature) : refuse(`its ${SIGNATURE_FILE} is damaged`);
}

/** Whether the signature among `files`, whoever made it, lists them as they are now. */
export function isSignatureCurrent(files: FileTable): boolean {
  try {
    const listed = Object.entries(readSignature(files).files);
    const digests = digestsOf(files);
    return listed.length === digests.size && listed.every(([path, digest]) => digests.get(path) === digest);
  } catch {
    return false;
  }
}

/** Throws `BAD_SIGNATURE` unless one of `keys` has signed exactly these files under this name. Gives that key, spelled out. */
export async function verifyFiles(bundle: Bundle, files: FileTable, keys: readonly KeyObject[]): Promise<string> {
  const signed = readSignature(files);
  const key =
    keys.find((each) => spellKey(each) === signed.key) ??
    refuse(
      `it is signed with the key ${quote(signed.key)}, which is not trusted`,
      "If that is its author's key, add their .pub file to the trusted keys.",
    );
  const digests = digestsOf(files);
  // The verdict rests on the files alone. What the signature says of them only serves to explain a refusal.
  if (await verify(message(bundle, digests), key, toBytes(signed.signature, 'base64'))) return signed.key;
  if (signed.bundle !== `${bundle}`) refuse(`it was signed as ${quote(signed.bundle)}`, 'Give it that name again.');
  const listed = new Map(Object.entries(signed.files));
  const changes = [...new Set([...digests.keys(), ...listed.keys()])]
    .filter((path) => digests.get(path) !== listed.get(path))
    .map((path) => `${quote(path)} was ${listed.has(path) ? (digests.has(path) ? 'changed' : 'removed') : 'added'}`);
  refuse(changes.length > 0 ? `since it was signed, ${listOf(changes, 5)}` : 'its signature does not match its files');
}
