import { NO_SCOPE, type Scope } from '../../contract/images/codecs.js';
import type { HostBindings } from '../bindings.js';
import type { Guest } from '../instance/guest.js';

/** A guest without a memory of its own has no addresses to check. */
export function scopeOf({ images }: Pick<HostBindings, 'images'>, guest: Guest & { readonly size?: number }): Scope {
  return { ...NO_SCOPE, ...images?.lookUp, size: guest.size ?? Infinity };
}
