/** A seeded generator (SFC32). Not for secrets. */
export class Random {
  #a = 0x9e3779b9;
  #b = 0x243f6a88;
  #c: number;
  #counter = 1;

  constructor(seed: number) {
    this.#c = seed | 0;
    for (let i = 0; i < 16; i++) this.#next();
  }

  /** From 0 up to, but without, `limit`. */
  below(limit: number): number {
    return Math.floor(this.#next() / 2 ** 32 * limit);
  }

  between(low: number, high: number): number {
    return low + this.#next() / 2 ** 32 * (high - low);
  }

  chance(probability: number): boolean {
    return this.#next() / 2 ** 32 < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }

  weighted<T>(choices: readonly (readonly [T, number])[]): T {
    let left = this.between(0, choices.reduce((sum, [, weight]) => sum + weight, 0));
    return (choices.find(([, weight]) => (left -= weight) < 0) ?? choices[0]!)[0];
  }

  shuffled<T>(items: readonly T[]): T[] {
    return items.map((item) => ({ item, key: this.#next() }))
      .sort((a, b) => a.key - b.key).map(({ item }) => item);
  }

  bytes(length: number): Uint8Array {
    return new Uint8Array(length).map(() => this.#next());
  }

  #next(): number {
    const result = (this.#a + this.#b | 0) + this.#counter++ | 0;
    this.#a = this.#b ^ this.#b >>> 9;
    this.#b = this.#c + (this.#c << 3) | 0;
    this.#c = (this.#c << 21 | this.#c >>> 11) + result | 0;
    return result >>> 0;
  }
}
