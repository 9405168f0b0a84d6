// The table through which images and `extra` name objects and functions. docs/reference/save-format.md describes it.
import type { Bundle } from '../../contract/bundle.js';
import { COUNT, type Decoded, maybe, plain, recordOf, TEXT } from '../../contract/images/codecs.js';

const ID = plain<unknown>("an object's id", (data) => ['string', 'number', 'bigint'].includes(typeof data));

/**
 * Where a restore finds it, if `owner` continues: among that plugin's callbacks, in what `api.on` gave it, or in the
 * result of a replay. A `value` is in the host's value named `owner`. A `spent` function undid something that is gone.
 */
const KIND = plain<'callback' | 'listener' | 'result' | 'value' | 'spent'>('a kind of reference', (data) =>
  ['callback', 'listener', 'result', 'value', 'spent'].includes(data as string),
);

export const REFERENCE = recordOf({
  kind: maybe(KIND),
  owner: maybe(TEXT),
  index: maybe(COUNT),
  /** Its place among the objects and functions of a result. */
  position: maybe(COUNT),
  /** Set for an object. Without an `id`, it is stale unless `kind` finds it. */
  class: maybe(TEXT),
  id: maybe(ID),
  /** For a callback that checks its calls: the name of its `fn`. */
  type: maybe(TEXT),
  /** For a function that had ended before the save: the message that a call to it gives. */
  ended: maybe(TEXT),
});

export type Reference = Partial<Decoded<typeof REFERENCE>>;

export const ownerName = ({ id, version }: Pick<Bundle, 'id' | 'version'>): string => `${id} ${version}`;
