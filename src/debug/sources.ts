// Translates between an engine's files, which are paths in a bundle, and the client's sources.
import { readFileSync, realpathSync, statSync } from 'node:fs';
import { basename, isAbsolute, relative, resolve, sep } from 'node:path';
import type { DebugProtocol } from '@vscode/debugprotocol';
import type { Target, Targets } from './targets.js';

type Source = DebugProtocol.Source;

const SHARED = /^plugin:([^/]+)\/(.+)/;

function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return resolve(path);
  }
}

export function isOutside(file: string): boolean {
  return file.startsWith('../') || isAbsolute(file);
}

export class Sources {
  readonly #targets: Targets;
  /** The files that are not on disk. A reference is an index, from 1, and lasts across reloads. */
  readonly #references: { id: string; file: string }[] = [];

  constructor(targets: Targets) {
    this.#targets = targets;
  }

  sourceOf(target: Target, file: string): Source {
    const [, id, shared] = SHARED.exec(file) ?? [];
    const owner = id === undefined ? undefined : this.#withId(id);
    if (owner) return this.sourceOf(owner, shared);
    const { bundle, source } = target.runtime;
    const form = this.#formOf(target);
    const name = basename(file);
    if (form === 'folder') return { name, path: resolve(source.path, file) };
    if (form === 'file') return { name: basename(source.path), path: source.path };
    const known = this.#references.findIndex((each) => each.id === bundle.id && each.file === file) + 1;
    return {
      name,
      path: `${bundle}/${file}`,
      sourceReference: known || this.#references.push({ id: bundle.id, file }),
    };
  }

  /** The name that the target's engine has for a source. A source map may lead outside the bundle. */
  fileIn(target: Target, { path, sourceReference }: Source): string | undefined {
    const { bundle, source } = target.runtime;
    if (sourceReference) {
      const referred = this.#references[sourceReference - 1];
      return referred?.id === bundle.id ? referred.file : undefined;
    }
    if (typeof path !== 'string') return undefined;
    const form = this.#formOf(target);
    const file = relative(realPath(source.path), realPath(path)).replaceAll(sep, '/');
    if (form === 'file') return file === '' ? source.files.list()[0] : undefined;
    return form === 'folder' ? file : undefined;
  }

  /** The same for a source whatever its spelling. */
  keyOf({ path, sourceReference }: Source): string {
    return sourceReference ? `${sourceReference}` : realPath(String(path));
  }

  /** Throws if there is no such source. */
  textOf({ path, sourceReference }: Source): string {
    if (!sourceReference) {
      if (!statSync(String(path)).isFile()) throw new Error(`${path} is not a file`);
      return readFileSync(String(path), 'utf8');
    }
    const referred = this.#references[sourceReference - 1];
    const owner = referred && this.#withId(referred.id);
    if (!owner) throw new Error('The plugin of that source is not loaded. Load it, and open the source again.');
    return owner.runtime.source.files.readText(referred.file);
  }

  #withId(id: string): Target | undefined {
    return this.#targets.list().find(({ runtime }) => runtime.bundle.id === id);
  }

  #formOf({ runtime }: Target): 'folder' | 'file' | 'other' {
    const { path } = runtime.source;
    try {
      return statSync(path).isDirectory() ? 'folder' : path.endsWith('.zip') ? 'other' : 'file';
    } catch {
      return 'other';
    }
  }
}
