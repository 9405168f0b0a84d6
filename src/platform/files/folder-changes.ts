import { type FSWatcher, lstatSync, readdirSync, statSync, watch as watchOneFolder } from 'node:fs';
import { join, relative, sep } from 'node:path';
import type { FSWatcher as TreeWatcher } from 'chokidar';
import { ownModule } from '../embedded.js';

/** How long a bundle must have been left alone before it is read. */
const QUIET_MS = 100;
/** Longer when something is gone or empty, which is how a save or a copy looks halfway. */
const SUSPECT_QUIET_MS = 400;
/** How often the target of a link is looked at. */
const LINK_CHECK_MS = 250;
const EDITOR_FILE = /(^|\/)(\.?#[^/]*|\.[^/]*\.sw[a-p]|4913)$|(~|\.tmp|___jb_\w+___)$/;

interface Listener {
  /** Whether a file matters, by the name of its bundle and its path in there. */
  matters(bundle: string, path: string): boolean;
  /** The bundle at `path` has appeared, changed or gone, and then been left alone. */
  changed(path: string): void;
  failed(error: unknown): void;
}

/**
 * Tells which bundles in a folder change. A system watch stays with a folder that is replaced, so each bundle
 * has a watcher of its own, which is made anew before the bundle is read.
 */
export class FolderChanges {
  readonly #folder: string;
  readonly #listener: Listener;
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #trees = new Map<string, { watcher: TreeWatcher; stopWaiting(): void }>();
  /** The bundles that are links, with the timers that look at their targets. */
  readonly #links = new Map<string, NodeJS.Timeout>();
  #top: { watcher: FSWatcher; identity: string | undefined } | undefined;
  #closed = false;

  constructor(folder: string, listener: Listener) {
    this.#folder = folder;
    this.#listener = listener;
  }

  /** Watches the folder's own list of names. */
  start(): void {
    if (this.#closed) return;
    const watcher = watchOneFolder(this.#folder, (_, name) => {
      if (this.#top?.identity !== identityOf(this.#folder)) this.#restart();
      else if (name) this.#touched(join(this.#folder, name));
    });
    this.#top = { watcher: watcher.on('error', () => this.#restart()), identity: identityOf(this.#folder) };
  }

  /** Watches the files of whatever is at `path` now. */
  async rewatch(path: string): Promise<void> {
    const { watch } = await ownModule(import('chokidar'));
    await this.#trees.get(path)?.watcher.close();
    this.#trees.delete(path);
    clearInterval(this.#links.get(path));
    this.#links.delete(path);
    const facts = this.#closed ? undefined : lstatSync(path, { throwIfNoEntry: false });
    if (!facts || facts.isFile()) return;
    if (facts.isSymbolicLink()) this.#followLink(path);
    if (identityOf(path) === undefined) return;
    const watcher = watch(path, { ignoreInitial: true, ignored: (file) => this.#ignores(file) });
    watcher.on('all', (_, file) => this.#touched(file));
    // A subfolder that is swapped for one with the same names shows only here.
    watcher.on(
      'raw',
      (event, name, details) =>
        event === 'rename' &&
        name &&
        this.#touched(join((details as { watchedPath: string }).watchedPath ?? path, name)),
    );
    watcher.on('error', this.#listener.failed);
    await new Promise<void>((ready) => {
      this.#trees.set(path, { watcher: watcher.once('ready', ready), stopWaiting: ready });
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#top?.watcher.close();
    for (const timer of this.#timers.values()) clearTimeout(timer);
    for (const timer of this.#links.values()) clearInterval(timer);
    for (const { stopWaiting } of this.#trees.values()) stopWaiting();
    await Promise.all([...this.#trees.values()].map(({ watcher }) => watcher.close()));
  }

  /** No system watch tells when a link's target comes back, or when a folder above that target is replaced. */
  #followLink(path: string): void {
    let known = identityOf(path);
    const look = (): void => {
      const identity = identityOf(path);
      if (identity !== known) this.#touched(path);
      known = identity;
    };
    this.#links.set(path, setInterval(look, LINK_CHECK_MS));
  }

  /** The folder itself was removed or replaced. It is looked for until it is back. */
  #restart(): void {
    this.#top?.watcher.close();
    this.#after(this.#folder, SUSPECT_QUIET_MS, () => {
      try {
        this.start();
        for (const name of readdirSync(this.#folder)) this.#touched(join(this.#folder, name));
      } catch {
        this.#restart();
      }
    });
  }

  #ignores(file: string): boolean {
    const [name, ...inner] = relative(this.#folder, file).split(sep);
    const path = inner.join('/');
    return !this.#listener.matters(name, path) || EDITOR_FILE.test(path) || inner.includes('node_modules');
  }

  #touched(file: string): void {
    if (this.#ignores(file)) return;
    const path = join(this.#folder, relative(this.#folder, file).split(sep)[0]);
    this.#after(path, isGoneOrEmpty(file) ? SUSPECT_QUIET_MS : QUIET_MS, () => this.#listener.changed(path));
  }

  #after(key: string, ms: number, work: () => void): void {
    clearTimeout(this.#timers.get(key));
    if (this.#closed) return;
    const due = (): void => {
      this.#timers.delete(key);
      work();
    };
    this.#timers.set(key, setTimeout(due, ms));
  }
}

/** A new folder can get the old one's inode, but not its birth time. */
function identityOf(path: string): string | undefined {
  try {
    const { ino, birthtimeNs } = statSync(path, { bigint: true });
    return `${ino} ${birthtimeNs}`;
  } catch {
    return undefined;
  }
}

function isGoneOrEmpty(path: string): boolean {
  try {
    return statSync(path).size === 0;
  } catch {
    return true;
  }
}
