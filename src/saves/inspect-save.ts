import type { Unchecked } from '../contract/api.js';
import { quote } from '../contract/text.js';
import { isPlainObject } from '../contract/values/values.js';
import { badSave, type Encoded } from './bytes.js';
import { NO_FINDER, readState } from './read-state.js';
import { readSave } from './save-file.js';

/** One plugin in a save. A save of format 1 has no `digest` and no `config`. */
export interface SavedPlugin {
  readonly id: string;
  readonly version: string;
  /** As in `plugin.info.digest`. */
  readonly digest?: string;
  /** The settings that were in force, without the `writeOnly` ones. */
  readonly config?: Record<string, Unchecked>;
}

/** Lists the plugins that a save was made with, in plugin order. Needs no loader. Throws `BAD_SAVE` for a damaged save. */
export function inspectSave(bytes: Uint8Array | ArrayBuffer): { plugins: SavedPlugin[] } {
  const plugins = readSave(bytes, 'inspectSave').states.map(({ id, version, digest, config }) => ({
    id,
    version,
    ...(digest && { digest }),
    ...(config && { config: readConfig(config, id) }),
  }));
  return { plugins };
}

function readConfig(encoded: Encoded, id: string): Record<string, unknown> {
  const config = readState(encoded, quote(id), NO_FINDER);
  if (!isPlainObject(config)) throw badSave(`has settings for ${quote(id)} that are no object`);
  return config;
}
