import { HASH_BYTES } from "../bytes.ts";

const WORDS = HASH_BYTES / 4;

/** Ids as 32-bit words, which compare and copy faster than bytes. */
export function wordsOf(ids: Uint8Array): Int32Array {
  const aligned = ids.byteOffset % 4 === 0 ? ids : new Uint8Array(ids);
  return new Int32Array(aligned.buffer, aligned.byteOffset, aligned.length / 4);
}

/** 30 bits of an id, mixed with a local secret so that nobody can aim ids at one bucket. */
export function bucketOf(words: Int32Array, index: number, seed: number): number {
  const at = index * WORDS;
  let mixed = seed;
  for (let i = at; i < at + 3; i++) {
    mixed = Math.imul(mixed ^ words[i]!, 0x9e3779b1);
    mixed ^= mixed >>> 15;
  }
  return mixed >>> 2;
}

export function sameId(a: Int32Array, indexA: number, b: Int32Array, indexB: number): boolean {
  for (let i = 0; i < WORDS; i++) if (a[indexA * WORDS + i] !== b[indexB * WORDS + i]) return false;
  return true;
}

/** The ids of the log's latest entries: a ring, chained into a hash table. 44 bytes an id. */
export class DuplicateWindow {
  readonly #ring: Int32Array;
  /** For each bucket its newest slot, and for each slot the next older one; plus one, or 0. */
  readonly #newest: Int32Array;
  readonly #older: Int32Array;
  readonly #first: number;
  #end: number;

  constructor(readonly capacity: number, readonly seed: number, firstPosition: number) {
    this.#ring = new Int32Array(capacity * WORDS);
    this.#newest = new Int32Array(2 ** Math.ceil(Math.log2(2 * capacity)));
    this.#older = new Int32Array(capacity);
    this.#first = this.#end = firstPosition;
  }

  /** The oldest position that it remembers. */
  get start(): number {
    return Math.max(this.#first, this.#end - this.capacity);
  }

  /** The position of id number `index` of `words`, or -1. */
  find(words: Int32Array, index: number): number {
    let link = this.#newest[this.#bucket(words, index)]!;
    while (link !== 0 && !sameId(this.#ring, link - 1, words, index)) link = this.#older[link - 1]!;
    return link === 0 ? -1 : this.#end - 1 - (this.#end - link) % this.capacity;
  }

  /** Remembers the log's next id, and forgets the oldest if it is full. */
  push(words: Int32Array, index: number): void {
    const slot = this.#end % this.capacity;
    if (this.#end++ - this.#first >= this.capacity) this.#unlink(slot);
    for (let i = 0; i < WORDS; i++) this.#ring[slot * WORDS + i] = words[index * WORDS + i]!;
    const bucket = this.#bucket(words, index);
    this.#older[slot] = this.#newest[bucket]!;
    this.#newest[bucket] = slot + 1;
  }

  #bucket(words: Int32Array, index: number): number {
    return bucketOf(words, index, this.seed) & (this.#newest.length - 1);
  }

  /** The oldest slot is the last of its chain. */
  #unlink(slot: number): void {
    let links = this.#newest;
    let at = this.#bucket(this.#ring, slot);
    while (links[at] !== slot + 1) {
      at = links[at]! - 1;
      links = this.#older;
    }
    links[at] = 0;
  }
}
