import type { Unchecked } from './types.js';

/** Names one plugin. Prints as its file name, `<id>-v<version>.<format>`. */
export class Bundle {
  readonly id: string;
  readonly version: string;
  readonly format: string;

  constructor(id: string, version: string, format: string) {
    this.id = id;
    this.version = version;
    this.format = format;
    Object.freeze(this);
  }

  toString(): string {
    return `${this.id}-v${this.version}.${this.format}`;
  }
}

/** A bundle's files, whether it came as a folder, a zip or one source file. Paths use `/`. */
export interface BundleFiles {
  list(): string[];
  has(path: string): boolean;
  /** A copy of the file's bytes. Throws `NOT_FOUND`. */
  read(path: string): Uint8Array;
  /** Decodes UTF-8, or UTF-16 with a byte-order mark. Throws `BAD_VALUE` for any other encoding. */
  readText(path: string): string;
}

/** What `config.toml` says about a bundle. */
export interface Manifest {
  readonly name?: string;
  readonly description?: string;
  readonly author?: string;
  readonly license?: string;
  readonly version?: string;
  /** The file that runs first. */
  readonly main?: string;
  /** The range of host versions that the plugin works with. */
  readonly host?: string;
  readonly permissions?: readonly string[];
  /** Version ranges by plugin id. */
  readonly depends?: Readonly<Record<string, string>>;
  readonly optionalDepends?: Readonly<Record<string, string>>;
  /** JSON Schema of the plugin's settings. */
  readonly config?: Readonly<Record<string, unknown>>;
  /** The `[plugbay]` table. */
  readonly plugbay?: {
    /** Default: 1. */
    readonly edition?: 1 | 2;
    /** For Lua: adds the names that code for Lua 5.1 and LuaJIT expects. */
    readonly compat?: '5.1';
    /** The folders and files that dependents may import. */
    readonly shares?: readonly string[];
    /** Version ranges by id, of the plugins that it cannot run beside. */
    readonly conflicts?: Readonly<Record<string, string>>;
  };
  /** The keys that plugbay does not use, for the host's own. A registered plugin's manifest always has it. */
  readonly extra?: Readonly<Record<string, Unchecked>>;
}
