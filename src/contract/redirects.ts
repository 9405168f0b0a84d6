import { isUtf8, textOf, toBytes } from '../platform/bytes/bytes.js';

const REDIRECTS = [301, 302, 303, 307, 308];

/** Where a response redirects to, if it does. A header arrives as one character for each byte, and servers write UTF-8. */
export function redirectOf({ status, headers }: Response): string | undefined {
  const location = REDIRECTS.includes(status) ? headers.get('location') : null;
  if (location === null) return undefined;
  const bytes = toBytes(location, 'latin1');
  return textOf(bytes, 'latin1') === location && isUtf8(bytes) ? textOf(bytes) : location;
}
