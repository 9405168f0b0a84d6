import { type BundleFiles, PluginError } from '../../../src/index.js';
import { joinBytes, toBytes } from '../../../src/platform/bytes/bytes.js';
import { type HostCode, sharedPath } from '../../shared/host-code.js';
import { readLuaSource } from './source.js';

/** Shared code is handed a `require` that looks among its own plugin's files first. It is on the first line, so no line moves. */
const OWN_REQUIRE = toBytes('local require = select(3, ...) or require; ');

/** The modules that come from outside a plugin's bundle: the host's, and those that its dependencies share. */
export class OuterModules {
  readonly #modules: HostCode['modules'];
  readonly #sharedCode: (id: string) => BundleFiles;

  constructor({ modules }: HostCode, sharedCode: (id: string) => BundleFiles) {
    this.#modules = modules;
    this.#sharedCode = sharedCode;
  }

  /** The one name for the module that `name` means; nothing if it is not from outside. With `isGuess`, that is no error. */
  find(name: unknown, isGuess: boolean): string | undefined {
    if (typeof name !== 'string' || this.#modules.has(name))
      return this.#modules.has(name as string) ? (name as string) : undefined;
    const shared = sharedPath(name);
    if (!shared) return undefined;
    const files = this.#sharedCode(shared.id);
    const stem = shared.path.replaceAll('.', '/');
    const paths = [`${stem}.lua`, `${stem}/init.lua`, ...(shared.path.endsWith('.lua') ? [shared.path] : [])];
    const path = paths.find((each) => files.has(each));
    if (path !== undefined || isGuess) return path && `plugin:${shared.id}/${path}`;
    // It says why there is none.
    files.read(shared.path.endsWith('.lua') ? shared.path : paths[0]);
    throw new PluginError('NOT_FOUND', `${shared.id} shares no Lua module of that name. Correct the name.`);
  }

  /** `name` is one that `find` gave. */
  source(name: string): Uint8Array {
    const own = this.#modules.get(name);
    const shared = sharedPath(name);
    if (own !== undefined || !shared) return toBytes(own ?? '');
    return joinBytes([OWN_REQUIRE, readLuaSource(this.#sharedCode(shared.id), shared.path)]);
  }
}
