import { textOf } from '../../platform/bytes/bytes.js';

const BY_NAME = /(^|\/)(\.env(rc|[._-][^/]*)?(\/|$)|([^/]*\.(env|p12|pfx)|\.npmrc|\.netrc)$)/i;
const EDITOR_COPY = /(^|\/)(\.?#[^/]*|\.[^/]*\.sw[a-p]|[^/]*~)$/;
/** A key's own Base64 must follow, so that code which only mentions the header is kept. */
const PRIVATE_KEY =
  /-----BEGIN [A-Z ]{0,20}PRIVATE KEY( BLOCK)?-----([\s"'#*+,.-]|\/\/|\\[nr]|[\w-]{1,20}: [^\n]{0,100}\n){0,80}[A-Za-z\d][A-Za-z\d+/]{31}|^PuTTY-User-Key-File-\d:/;
/** PKCS#8 in DER, in hexadecimal: a sequence, the version 0, and a sequence that starts with the algorithm. */
const DER_KEY = /^30(..|81..|82....)02010030..06/;
const isJsonWebKey = (text: string): boolean => /"kty"\s*:/.test(text) && /"d"\s*:\s*"[\w-]{40}/.test(text);
const MAX_KEY_FILE = 1024 * 1024;

/** Why a file should not be published, if it should not. */
export function whyPrivate(path: string, content: Uint8Array = new Uint8Array()): string | undefined {
  if (BY_NAME.test(path)) return 'it may hold secrets';
  if (EDITOR_COPY.test(path)) return "it is an editor's copy";
  if (content.length > MAX_KEY_FILE) return undefined;
  // Without its zero bytes, UTF-16 reads as the rest does.
  const text = textOf(content, 'latin1').replaceAll('\0', '');
  return PRIVATE_KEY.test(text) || isJsonWebKey(text) || DER_KEY.test(textOf(content.subarray(0, 12), 'hex'))
    ? 'it holds a private key'
    : undefined;
}
