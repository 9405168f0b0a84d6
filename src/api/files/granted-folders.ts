import { whyNotPortable } from '../../bundle/pack/portable-names.js';
import { PluginError } from '../../contract/errors.js';
import { quote } from '../../contract/text.js';
import { lstatSync, readdirSync, realpathSync, type SystemError, statSync } from '../../platform/files/files.js';
import { basename, dirname, isInside, join, pathInside } from '../../platform/files/paths.js';
import { expectName, MAX_NAME } from '../arguments.js';
import type { Permissions } from '../permissions.js';

/** Windows takes these for devices and alternate streams. They are refused everywhere, so that plugins travel. */
const SPECIAL_NAME = /[:\0]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;
const MAX_WARNINGS = 1000;

/** Where a plugin's path leads. */
export interface Place {
  /** As the plugin wrote it. Errors show only this. */
  readonly path: string;
  /** As the plugin would write it with no `.` or `..`. */
  readonly plain: string;
  /** The granted folder. */
  readonly root: string;
  /** With every link followed. */
  readonly real: string;
  /** With every link followed but the last name, which is the one to remove or rename. */
  readonly entry: string;
}

export interface Owner {
  readonly permissions: Permissions;
  /** Gives the granted folder, or throws. */
  allow(use: string, permission: string): string | undefined;
  warn(message: string): void;
}

/** The rules for one plugin's paths. A path starts with the name of a granted folder, and never leads out of that. */
export class GrantedFolders {
  readonly #owner: Owner;
  #warnedOf: Set<string> | undefined;

  constructor(owner: Owner) {
    this.#owner = owner;
  }

  /** Throws a `PluginError` for a path that is not allowed, and the system's error for one that cannot exist. */
  find(access: 'read' | 'write', path: string): Place {
    expectName(path, 'a path for api.fs');
    const [name = '', ...rest] = path.split(/[\\/]/).filter((part) => part !== '' && part !== '.');
    const outside = (): PluginError =>
      new PluginError(
        'PERMISSION_DENIED',
        `${quote(path)} leads outside the granted folder. Use a plain path that starts with the folder's name, such as "saves/1.json".`,
      );
    if (/^[\\/]/.test(path) || name === '..' || [name, ...rest].some((part) => SPECIAL_NAME.test(part)))
      throw outside();
    const root = locate(this.#owner.allow(`api.fs, to ${access} ${quote(path)},`, `fs.${access}:${name}`) as string);
    const route = root && pathInside(root, join(root, ...rest));
    if (!root || route === undefined) throw outside();
    if (route === '') return { path, plain: name, root, real: root, entry: root };
    const parent = locate(dirname(join(root, route)));
    const entry = parent && join(parent, basename(route));
    const real = entry && locate(entry);
    if (!entry || !real || !isInside(root, entry) || !isInside(root, real)) throw outside();
    let nearest = dirname(entry);
    while (!exists(nearest)) nearest = dirname(nearest);
    if (!statSync(nearest).isDirectory()) throw systemError('ENOTDIR');
    return { path, plain: `${name}/${route}`, root, real, entry };
  }

  warnIfNotPortable({ plain }: Place): void {
    const reason = whyNotPortable(plain.slice(plain.indexOf('/') + 1));
    if (!reason) return;
    this.#warnedOf ??= new Set();
    if (this.#warnedOf.has(plain) || this.#warnedOf.size === MAX_WARNINGS) return;
    this.#warnedOf.add(plain);
    this.#owner.warn(`${quote(plain)} cannot be written on every system: ${reason}. Choose another name.`);
  }

  /** Whatever took the place of a granted folder, or of a link on the way to one, would be granted. */
  checkRemovable({ path, entry }: Place): void {
    const { permissions } = this.#owner;
    const granted = [...permissions.folders('read'), ...permissions.folders('write')];
    if (granted.some((folder) => mayHold(entry, folder) || mayHold(entry, locate(folder) ?? folder)))
      throw new PluginError(
        'BAD_VALUE',
        `${quote(path)} is a granted folder, or holds one, so it has to stay. Name something inside the folder.`,
      );
    if (exists(entry) && lstatSync(entry).isSymbolicLink() && statSync(entry).isDirectory())
      throw new PluginError(
        'PERMISSION_DENIED',
        `${quote(path)} is a link to a folder, which only the host may remove or replace. Name something inside the folder.`,
      );
  }

  checkMove(from: Place, to: Place): void {
    this.checkRemovable(from);
    this.checkRemovable(to);
    const readable = this.#owner.permissions.folders('read').flatMap((folder) => locate(folder) ?? []);
    const mayReadNow = readable.some((root) => isInside(root, from.entry));
    if (!mayReadNow && readable.some((root) => mayHold(root, to.entry)))
      throw new PluginError(
        'PERMISSION_DENIED',
        `it may not read ${quote(from.path)}, so it may not move that to ${quote(to.path)}, where it could. ` +
          `Ask for the permission ${quote(`fs.read:${from.plain.split('/')[0]}`)} too.`,
      );
    for (const [route, kind] of walk(from.entry)) {
      // From another place, a relative link could lead anywhere, and the host would follow it.
      if (kind.isSymbolicLink())
        throw new PluginError(
          'PERMISSION_DENIED',
          `${quote(from.plain + route)} is a link, which only the host may move. Write copies of the files instead.`,
        );
      // Else moves could stack folders deeper than the host can list or delete.
      if (to.plain.length + route.length > MAX_NAME)
        throw new PluginError(
          'LIMIT_EXCEEDED',
          `in ${quote(to.path)}, a path would have more than ${MAX_NAME} characters. Use shorter names.`,
        );
    }
  }
}

export function systemError(code: string): SystemError {
  return Object.assign(new Error(code), { code });
}

export function exists(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch (error) {
    if ((error as SystemError).code === 'ENOTDIR') return false;
    throw error;
  }
}

/** Where a path really is, or would be once made. Nothing if a dangling link hides that. */
function locate(path: string): string | undefined {
  if (exists(path)) return statSync(path, { throwIfNoEntry: false }) && realpathSync(path);
  const parent = dirname(path) === path ? undefined : locate(dirname(path));
  return parent && join(parent, basename(path));
}

/** Whether `path` is inside `folder` on a disk that ignores case and the way in which accents are encoded. */
function mayHold(folder: string, path: string): boolean {
  const fold = (text: string): string => text.toLowerCase().toUpperCase().normalize('NFD');
  return isInside(fold(folder), fold(path));
}

type Kind = Record<'isDirectory' | 'isSymbolicLink', () => boolean>;

/** What is at `top`, and all that it holds, each with what it adds to that path. No link is followed. */
function* walk(top: string): Generator<[route: string, kind: Kind]> {
  const waiting: [string, Kind][] = [['', lstatSync(top)]];
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    yield next;
    const [route, kind] = next;
    if (!kind.isDirectory()) continue;
    for (const entry of readdirSync(top + route, { withFileTypes: true }))
      waiting.push([`${route}/${entry.name}`, entry]);
  }
}
