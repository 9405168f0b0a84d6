// A bundled host has none of plugbay's files or packages beside it. The build also writes them as modules, which a
// bundler follows. This keeps what has been taken out of those.
import { type Bytes, toBytes, viewOf } from './bytes/bytes.js';

/** What scripts/embed.mjs writes. */
export interface Embedded {
  /** The files that `deflated` holds, in order. It is in Base64. */
  readonly files?: { readonly sizes: Readonly<Record<string, number>>; readonly deflated: string };
  /** Each runs a package, and gives its exports. */
  readonly packages?: Readonly<Record<string, (requireBuiltIn: (name: string) => unknown) => unknown>>;
}

export type LoadEmbedded = () => Promise<{ default: Embedded }>;

/** Something is wrong with how plugbay itself was installed or shipped. No plugin is at fault. */
export class InstallError extends Error {}

/** Goes around an `import()` of plugbay's own, which can fail in a damaged install or on a page that has lost its server. */
export function ownModule<Module>(importing: Promise<Module>): Promise<Module> {
  return importing.catch((cause) => {
    const message = `a part of plugbay could not be loaded (${cause?.message}). The plugin is not at fault. Install plugbay again, or ship every file that the host's build has written.`;
    throw new InstallError(message, { cause });
  });
}

export class EmbeddedParts {
  readonly files = new Map<string, Bytes>();
  readonly #inflate: (deflated: Bytes) => Uint8Array | Promise<Uint8Array>;
  readonly #requireBuiltIn: (name: string) => unknown;
  readonly #taken = new WeakMap<Embedded, Promise<void>>();
  readonly #packages = new Map<string, () => unknown>();

  constructor(
    inflate: (deflated: Bytes) => Uint8Array | Promise<Uint8Array>,
    requireBuiltIn: (name: string) => unknown,
  ) {
    this.#inflate = inflate;
    this.#requireBuiltIn = requireBuiltIn;
  }

  async take(load: LoadEmbedded): Promise<void> {
    const { default: part } = await ownModule(load());
    if (!this.#taken.has(part)) this.#taken.set(part, this.#unpack(part));
    await this.#taken.get(part);
  }

  file(path: string): Bytes {
    return this.files.get(path) ?? notTaken(path);
  }

  package(name: string): unknown {
    return (this.#packages.get(name) ?? notTaken(name))();
  }

  async #unpack({ files, packages = {} }: Embedded): Promise<void> {
    for (const [name, run] of Object.entries(packages)) {
      let exports: unknown;
      this.#packages.set(name, () => (exports ??= run(this.#requireBuiltIn)));
    }
    if (!files) return;
    const all = viewOf(await this.#inflate(toBytes(files.deflated, 'base64')));
    let start = 0;
    for (const [path, size] of Object.entries(files.sizes)) {
      this.files.set(path, all.subarray(start, start + size));
      start += size;
    }
  }
}

function notTaken(name: string): never {
  throw new InstallError(
    `plugbay's own ${name} has not been loaded. If a manager of your own wraps one of plugbay's, pass prepare on to it.`,
  );
}
