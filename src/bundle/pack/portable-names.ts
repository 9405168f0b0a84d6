import { quote } from '../../contract/text.js';

/** An ending does not help: `aux.lua` and `aux .lua` are the device, too. */
const DEVICE = /^(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]) *(?=\.|$)/i;
// biome-ignore lint/suspicious/noControlCharactersInRegex: Windows forbids exactly these.
const FORBIDDEN = /[<>:"\\|?*\x00-\x1f]/;

/**
 * Why Windows cannot hold a file at this path, as a clause such as `Windows forbids "?" in a name`. Nothing if it can.
 * The path is relative and has forward slashes. Every folder's name in it is checked too.
 */
export function whyNotPortable(path: string): string | undefined {
  const [character] = FORBIDDEN.exec(path) ?? [];
  if (character) return `Windows forbids ${character < ' ' ? 'control characters' : quote(character)} in a name`;
  for (const name of path.split('/')) {
    const device = DEVICE.exec(name)?.[1];
    if (device) return `Windows keeps the name ${quote(device)} for a device`;
    if (name.endsWith(' ')) return 'Windows forbids a name that ends in a space';
    if (name.endsWith('.') && name !== '.' && name !== '..') return 'Windows forbids a name that ends in a dot';
  }
  return undefined;
}

/** The files of a bundle that would not unpack as they are on Windows or macOS, each with the reason. */
export function findUnportable(paths: readonly string[]): { path: string; reason: string }[] {
  const spellings = new Map<string, string>();
  const whyConfused = (path: string): string | undefined => {
    const names = path.split('/');
    for (let count = 1; count <= names.length; count++) {
      const start = names.slice(0, count).join('/');
      const first = spellings.get(start.toLowerCase()) ?? start;
      if (first !== start) return `Windows and macOS cannot tell ${quote(start)} from ${quote(first)}`;
      spellings.set(start.toLowerCase(), start);
    }
    return undefined;
  };
  return paths.flatMap((path) => {
    const reason = whyNotPortable(path) ?? whyConfused(path);
    return reason ? [{ path, reason }] : [];
  });
}
