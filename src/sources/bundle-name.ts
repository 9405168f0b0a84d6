import { parseBundleName } from '../index.js';

/** `text` if it is a bundle's name that can be a file's on any system. Such a name has no way out of a folder. */
export function bundleName(text: unknown): string | undefined {
  if (typeof text !== 'string' || /[/\\:*?"<>|]/.test(text) || Buffer.byteLength(text) > 255) return undefined;
  try {
    parseBundleName(text);
    return text.normalize('NFC');
  } catch {
    return undefined;
  }
}
