import { type Codec, mapOf, TEXT } from '../../contract/images/codecs.js';
import { type Fields, field } from '../../contract/images/fields.js';
import type { HostClass } from '../../contract/values/kinds.js';
import type { ValueWalk } from '../../contract/values/values.js';
import type { HostBindings } from '../bindings.js';
import type { Engine } from './engine.js';

type Finder<Ref> = Pick<Engine<unknown, Ref, unknown>, 'findGuestClass' | 'setGuestClass' | 'release'>;

/** The classes in the host's prelude that by-value records get, as the class option `guest` asks. */
export class GuestClasses<Ref> {
  readonly #engine: Finder<Ref>;
  readonly #bindings: HostBindings;
  readonly #warn: (message: string) => void;
  #found = new Map<string, Ref>();
  /** The records that have arrived before their classes, such as the host's values. */
  #early: [name: string, record: Ref][] | undefined;

  /** @internal */
  constructor(engine: Finder<Ref>, bindings: HostBindings, warn: (message: string) => void) {
    this.#engine = engine;
    this.#bindings = bindings;
    this.#warn = warn;
    this.#early = engine.findGuestClass && [];
  }

  /** Call this when the prelude has run, and before the plugin's own code can give its names other meanings. */
  find(): void {
    const engine = this.#engine;
    const early = this.#early;
    if (!early) return;
    this.#early = undefined;
    for (const name of this.#bindings.guestNames()) {
      const type = engine.findGuestClass?.(name);
      if (type !== undefined) this.#found.set(name, type);
      else
        this.#warn(
          `its prelude has no global class ${name}, so those records are plain. Have the host define it there.`,
        );
    }
    for (const [name, record] of early) {
      const type = this.#found.get(name);
      if (type !== undefined) engine.setGuestClass?.(record, type);
      engine.release?.(record);
    }
  }

  /** @internal */
  fields(ref: Codec<Ref>): Fields {
    const setFound = (found: ReadonlyMap<string, Ref>): void => {
      this.#found = found as Map<string, Ref>;
      this.#early = undefined;
    };
    return { guestClasses: field(mapOf(TEXT, ref), () => this.#found, setFound) };
  }

  /** Gives the class for a record that has just been copied in. Before `find`, it calls `keep` for a ref to that copy. */
  typeFor({ guest }: HostClass, keep: () => Ref): Ref | undefined {
    if (guest === undefined) return undefined;
    this.#early?.push([guest, keep()]);
    return this.#found.get(guest);
  }

  /** Takes the copied fields of a guest value of the class `name`. Other plugins and the next code get the class back. */
  copyOut(name: string, fields: object, { signature: { crossing } }: ValueWalk): object {
    const keepsClass = crossing === 'plugins' || crossing === 'event' || crossing === 'live';
    return keepsClass ? this.#bindings.fromGuest(name, fields) : fields;
  }
}
