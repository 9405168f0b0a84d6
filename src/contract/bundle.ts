import type { Unchecked } from './values/types.js';

/** The id, version and format of one plugin. As a string, it is the file name `<id>-v<version>.<format>`. */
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
  /** Gives the path of every file. */
  list(): string[];
  has(path: string): boolean;
  /** Gives a copy of the file's bytes. Throws `NOT_FOUND` if there is no such file. */
  read(path: string): Uint8Array;
  /** Decodes UTF-8, or UTF-16 with a byte-order mark. Throws `BAD_VALUE` for any other encoding. */
  readText(path: string): string;
  /** @internal Present if many loaders share the files. It keeps what has been compiled from them. */
  readonly compiled?: Map<string, unknown> | undefined;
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
  /** The permissions that the plugin asks for. */
  readonly permissions?: readonly string[];
  /** The plugins that this plugin requires: a version range for each id. */
  readonly depends?: Readonly<Record<string, string>>;
  /** The plugins that this plugin uses if they are there: a version range for each id. */
  readonly optionalDepends?: Readonly<Record<string, string>>;
  /** JSON Schema of the plugin's settings. */
  readonly config?: Readonly<Record<string, unknown>>;
  /** The `[plugbay]` table. */
  readonly plugbay?: {
    /** In edition 2, a Lua plugin gets other Lua plugins' values exactly. Default: 1. */
    readonly edition?: 1 | 2;
    /** For Lua: adds the names that code for Lua 5.1 and LuaJIT expects. */
    readonly compat?: '5.1';
    /** The folders and files that dependents may import. */
    readonly shares?: readonly string[];
    /** The plugins that this plugin cannot run beside: a version range for each id. */
    readonly conflicts?: Readonly<Record<string, string>>;
  };
  /** The keys that plugbay does not use, which the host may give a meaning. Always present once the plugin is registered. */
  readonly extra?: Readonly<Record<string, Unchecked>>;
}
