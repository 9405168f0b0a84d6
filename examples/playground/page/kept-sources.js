// Keeps the visitor's code in localStorage, so that it outlives a refresh.
import { fromBase64, toBase64 } from '../../game/saves.mjs';

const KEY = 'plugbay playground sources';

const writeBytes = (_key, value) => (value instanceof Uint8Array ? [toBase64(value)] : value);
const readBytes = (files) =>
  Object.fromEntries(
    Object.entries(files).map(([path, content]) => [path, Array.isArray(content) ? fromBase64(content[0]) : content]),
  );

/** The paths at which a mod differs from its first code. */
export const editedPaths = ({ files, original }) => Object.keys(files).filter((path) => files[path] !== original[path]);

/** Throws if the browser has no room, or allows no storage. */
export function keepSources(mods) {
  const kept = mods
    .filter((mod) => mod.isOwn || editedPaths(mod).length > 0)
    .map(({ name, isOwn, files, original }) => ({ name, isOwn, files, original }));
  localStorage.setItem(KEY, JSON.stringify(kept, writeBytes));
}

export function keptSources() {
  const kept = JSON.parse(localStorage.getItem(KEY) ?? '[]');
  return kept.map((mod) => ({ ...mod, files: readBytes(mod.files), original: readBytes(mod.original) }));
}
