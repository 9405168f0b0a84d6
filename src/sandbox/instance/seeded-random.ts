/** Rounds after each character of the seed, so that seeds which are alike give unrelated numbers. */
const MIXING_ROUNDS = 12;

/** The generator sfc32. It uses only 32-bit integers, so it gives the same numbers everywhere. It is not for secrets. */
export class SeededRandom {
  /** All that it remembers. */
  readonly state = Int32Array.of(0, 0, 0, 1);

  constructor(seed: string) {
    for (let index = 0; index < seed.length; index++) {
      this.state[0] ^= seed.charCodeAt(index);
      for (let round = 0; round < MIXING_ROUNDS; round++) this.#word();
    }
  }

  /** From 0 to below 1, as `Math.random` gives. */
  fraction(): number {
    return ((this.#word() >>> 11) * 2 ** 32 + (this.#word() >>> 0)) / 2 ** 53;
  }

  fill(bytes: Uint8Array): void {
    for (let index = 0, word = 0; index < bytes.length; index++, word >>>= 8) {
      if (index % 4 === 0) word = this.#word();
      bytes[index] = word;
    }
  }

  #word(): number {
    const { state } = this;
    const word = (state[0] + state[1] + state[3]++) | 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + word;
    return word;
  }
}
