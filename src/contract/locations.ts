import type { BundleFiles } from './bundle.js';
import type { SourceLocation } from './errors.js';
import { printable } from './text.js';

const MAX_FRAMES = 64;
const MAX_FRAME_LENGTH = 2048;
/** Lua writes `main.lua:3: in function …`, and JavaScript `at main.js:3:8` or `at tick (main.js:3:8)`. */
const FRAME = /^(.*?):(\d+)(?::(\d+))?(?:\)|:|$)/;
/** Code from packages, dependencies, the host, or a string that the plugin compiled. */
const OTHER_CODE = /^(plugin:|host:|node:|prelude$|plugbay$|[[<])|(^|\/)node_modules\//;

/** The places that a `guestStack` names, innermost first. A file of the bundle has its path in `files`. */
export function locationsIn(guestStack: string, files: BundleFiles): SourceLocation[] {
  return guestStack.split('\n', MAX_FRAMES).flatMap((frame) => {
    const [, before, line, column] = FRAME.exec(frame.slice(0, MAX_FRAME_LENGTH)) ?? [];
    if (!before || Number(line) === 0) return [];
    return { file: fileNamed(before, files), line: Number(line), ...(column && { column: Number(column) }) };
  });
}

/** The innermost place in the author's own code. A source map can name a file that is not in the bundle. */
export function authorsLocation(guestStack: string, files: BundleFiles): SourceLocation | undefined {
  const locations = locationsIn(guestStack, files);
  const found = locations.find(({ file }) => !OTHER_CODE.test(file)) ?? locations.find(({ file }) => files.has(file));
  return found && { ...found, file: printable(found.file) };
}

function fileNamed(text: string, files: BundleFiles): string {
  const afterName = text.replace(/^at (.*? \()?/, '');
  const exact = [text, text.replace(/^at /, ''), afterName].find((path) => files.has(path));
  if (exact) return exact;
  // Lua shortens a long path from the front.
  if (text.startsWith('...')) return files.list().find((path) => path.endsWith(text.slice(3))) ?? text;
  // A single Node file runs as main.js.
  return afterName.endsWith('main.js') && files.has('main.node') ? 'main.node' : afterName;
}
