import type { BundleFiles } from '../contract/bundle.js';
import type { Disk } from '../contract/disk.js';
import type { HostClass } from '../contract/values/kinds.js';
import type { AnyFunction, Unchecked } from '../contract/values/types.js';
import { Leases, MAX_CALLBACKS } from '../sandbox/leases.js';
import type { Abilities, Layout, Mods } from '../sandbox/mods.js';
import type { Link } from './inside-link.js';
import type { MirrorClass } from './inside-mirrors.js';

/** What the loader offers a manager, on the plugin's own thread. All that has to be decided is asked of the host's. */
export class ThreadMods implements Mods {
  readonly isRelay = true;
  readonly layout: Layout | undefined;
  /** The host's thread holds the plugin to its limit. This leaves room for the releases that are on their way. */
  readonly leases = new Leases(() => () => {}, MAX_CALLBACKS * 3);
  hasOptedIn = false;
  readonly #link: Link;

  constructor(link: Link, layout: Layout | undefined) {
    this.#link = link;
    this.layout = layout;
  }

  optIn({ copies, isExact }: Abilities): void {
    this.hasOptedIn = true;
    this.#link.wire.isNative = !copies;
    if (isExact) this.#link.ask('takeExactValues');
  }

  /** All that it holds goes with the thread. */
  whenClosed(): void {}

  /** The host's thread checks each object that it is handed. */
  admit(): void {}

  value(name: string): unknown {
    return this.#link.cross('value', [name], { subject: `the value ${name}`, signature: {} }, []);
  }

  classOf(value: object): HostClass | undefined {
    return this.#link.wire.classOf(value);
  }

  membersOf(hostClass: HostClass): MirrorClass['members'] {
    return (hostClass as MirrorClass).members;
  }

  isCallback(fn: AnyFunction): boolean {
    return this.#link.wire.isCallback(fn);
  }

  callFunction(fn: AnyFunction, args: unknown[]): unknown {
    return fn(...args);
  }

  get disk(): Disk {
    const methods = ['stat', 'list', 'makeFile', 'makeFolder', 'remove', 'rename'] satisfies (keyof Disk)[];
    const entries = methods.map((method) => [method, (...args: unknown[]) => this.#link.ask('disk', method, ...args)]);
    return Object.fromEntries(entries);
  }

  sharedCode(id: string): { format: string; files: BundleFiles } {
    const asking =
      (method: keyof BundleFiles) =>
      (path?: unknown): Unchecked =>
        this.#link.ask('sharedFiles', id, method, typeof path === 'string' ? path : undefined);
    const files = { list: asking('list'), has: asking('has'), read: asking('read'), readText: asking('readText') };
    return { format: this.#link.ask('sharedFormat', id) as string, files };
  }
}
