import { messageOf, PluginError } from '../../contract/errors.js';
import { needsNode } from '../../contract/needs-node.browser.js';
import { type Bytes, joinBytes } from '../../platform/bytes/bytes.js';
import { checkSize } from '../limits.js';
import type { Stored } from './unpack.js';

/** A download may take any time, as long as it goes on. */
const MAX_SILENCE_MS = 30_000;
const FOLDER_REMEDY =
  'A browser cannot read a folder: give the address of a zip from `plugbay pack`, or { name, files }.';

/** Downloads the zip or the single file at `address`. */
export async function readStored(address: string, _format?: string): Promise<Stored> {
  if (/^[^?#]*\/($|[?#])/.test(address)) needsNode(`the folder ${address}`, FOLDER_REMEDY);
  const control = new AbortController();
  const giveUp = (): void => control.abort(new Error(`the server sent nothing for ${MAX_SILENCE_MS / 1000} seconds`));
  let timer = setTimeout(giveUp, MAX_SILENCE_MS);
  let content: Bytes;
  try {
    // A reload must see the server's newest file.
    const response = await fetch(address, { cache: 'no-cache', signal: control.signal });
    checkAnswer(response, address);
    const chunks = [] as Uint8Array[];
    const reader = response.body?.getReader();
    for (let size = 0, read = await reader?.read(); read?.value; read = await reader?.read()) {
      size += read.value.length;
      checkSize(size);
      chunks.push(read.value);
      clearTimeout(timer);
      timer = setTimeout(giveUp, MAX_SILENCE_MS);
    }
    content = joinBytes(chunks);
  } catch (cause) {
    control.abort();
    if (cause instanceof PluginError) throw cause;
    const remedy =
      "Check the address. One on another site needs that site's CORS headers, and a place in the page's connect-src.";
    throw new PluginError('FETCH_FAILED', `${address} could not be fetched (${messageOf(cause)}). ${remedy}`, {
      cause,
    });
  } finally {
    clearTimeout(timer);
  }
  // Many servers answer with the site's front page where they have no file, or with a listing for a folder.
  if (/^\s*<(!doctype|html)\b/i.test(content.toString('utf8', 0, 64).replace('\ufeff', '')))
    throw new PluginError(
      'NOT_FOUND',
      `${address} gave a web page, and no bundle. Check the address. ${FOLDER_REMEDY}`,
    );
  return content;
}

function checkAnswer({ ok, status }: Response, address: string): void {
  if (ok) return;
  if (status === 404 || status === 410) {
    const message = `there is nothing at ${address}. Check the address; a relative one starts at the page. ${FOLDER_REMEDY}`;
    throw new PluginError('NOT_FOUND', message);
  }
  throw new PluginError(
    'FETCH_FAILED',
    `${address} was answered with status ${status}. Check the server, or try again.`,
  );
}
