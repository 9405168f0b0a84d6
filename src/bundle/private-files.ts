const BY_NAME = /(^|\/)(\.env(rc|[.-][^/]*)?|[^/]*\.(env|p12|pfx)|\.npmrc|\.netrc)$/i;
const EDITOR_COPY = /(^|\/)(\.?#[^/]*|\.[^/]*\.sw[a-p]|[^/]*~)$/;
/** A key's own Base64 must follow, so that code which only mentions the header is kept. */
const PRIVATE_KEY =
  /-----BEGIN [A-Z ]{0,20}PRIVATE KEY( BLOCK)?-----(\s|\\[nr]|[\w-]{1,20}: [^\n]{0,100}\n){0,40}[A-Za-z\d+/]{32}|^PuTTY-User-Key-File-\d:/;
const MAX_KEY_FILE = 1024 * 1024;

/** Why a file should not be published, if it should not. */
export function whyPrivate(path: string, content: Uint8Array): string | undefined {
  if (BY_NAME.test(path)) return 'it may hold secrets';
  if (EDITOR_COPY.test(path)) return "it is an editor's copy";
  if (content.length > MAX_KEY_FILE) return undefined;
  // Without its zero bytes, UTF-16 reads as the rest does.
  const text = Buffer.from(content.buffer, content.byteOffset, content.length).toString('latin1').replaceAll('\0', '');
  return PRIVATE_KEY.test(text) ? 'it holds a private key' : undefined;
}
