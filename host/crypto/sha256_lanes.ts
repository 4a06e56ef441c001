// Hashes many short messages, four at a time. The native SHA-256 is faster by the byte, but it makes
// an object for each message, and collecting those cost more than the hashing.
import { HASH_BYTES } from "../../protocol/bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { MAX_PAYLOAD_TRANSACTIONS } from "../../protocol/log/transaction.ts";
import { FREE_AT, INITIAL_STATE, type Kernel, LANES, loadKernel } from "./sha256_kernel.ts";

const BLOCK_BYTES = 64;
/** Each lane's last one or two blocks, with their padding. */
const TAILS_AT = FREE_AT;
const DIGESTS_AT = TAILS_AT + LANES * 2 * BLOCK_BYTES;
const INPUT_AT = DIGESTS_AT + MAX_PAYLOAD_TRANSACTIONS * HASH_BYTES;
/** Below so many messages, or above this mean length, the native code wins. */
const MIN_MESSAGES = 8;
const MAX_MEAN_BYTES = 2048;

class Lanes {
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  /** For each lane: its message, its next block, and where its whole blocks and its tail end. */
  readonly #message = new Int32Array(LANES);
  readonly #next = new Int32Array(LANES);
  readonly #wholeEnd = new Int32Array(LANES);
  readonly #tailEnd = new Int32Array(LANES);

  constructor(readonly kernel: Kernel) {
    this.#bytes = new Uint8Array(kernel.memory);
    this.#view = new DataView(kernel.memory);
  }

  hash(input: Uint8Array, bounds: readonly number[]): Uint8Array {
    const [message, next, count] = [this.#message, this.#next, bounds.length - 1];
    const { compress } = this.kernel;
    this.#bytes.set(input, INPUT_AT);
    let started = 0;
    for (; started < LANES; started++) this.#start(started, started, bounds);
    for (let finished = 0; finished < count;) {
      compress(next[0]!, next[1]!, next[2]!, next[3]!);
      for (let lane = 0; lane < LANES; lane++) {
        if (message[lane]! < 0) continue;
        const at = next[lane]! += BLOCK_BYTES;
        if (at === this.#wholeEnd[lane]) next[lane] = TAILS_AT + 2 * BLOCK_BYTES * lane;
        if (at !== this.#tailEnd[lane]) continue;
        this.#finish(lane);
        finished++;
        if (started < count) this.#start(lane, started++, bounds);
        else message[lane] = -1;
      }
    }
    return this.#bytes.slice(DIGESTS_AT, DIGESTS_AT + count * HASH_BYTES);
  }

  #start(lane: number, message: number, bounds: readonly number[]): void {
    const view = this.#view;
    const start = INPUT_AT + bounds[message]!;
    const length = bounds[message + 1]! - bounds[message]!;
    const rest = length % BLOCK_BYTES;
    const wholeEnd = start + length - rest;
    const tail = TAILS_AT + 2 * BLOCK_BYTES * lane;
    const tailEnd = tail + (rest + 9 > BLOCK_BYTES ? 2 : 1) * BLOCK_BYTES;
    // Words are copied past the message's end, and the padding then covers what came along.
    for (let i = 0; i < rest; i += 4) {
      view.setInt32(tail + i, view.getInt32(wholeEnd + i, true), true);
    }
    view.setInt32(tail + rest, 0x80, true);
    for (let at = tail + rest + 4 & ~3; at < tailEnd; at += 4) view.setInt32(at, 0, true);
    view.setUint32(tailEnd - 4, 8 * length);
    for (let i = 0; i < 8; i++) view.setInt32(16 * i + 4 * lane, INITIAL_STATE[i]!, true);
    this.#message[lane] = message;
    this.#next[lane] = length > rest ? start : tail;
    this.#wholeEnd[lane] = wholeEnd;
    this.#tailEnd[lane] = tailEnd;
  }

  #finish(lane: number): void {
    const view = this.#view;
    const at = DIGESTS_AT + HASH_BYTES * this.#message[lane]!;
    for (let i = 0; i < 8; i++) view.setInt32(at + 4 * i, view.getInt32(16 * i + 4 * lane, true));
  }
}

let lanes: Lanes | false | undefined;

/** As `Crypto.sha256Each`, or `undefined` where this is not the faster way. */
export function sha256InLanes(
  bytes: Uint8Array,
  bounds: readonly number[],
): Uint8Array | undefined {
  const count = bounds.length - 1;
  if (count < MIN_MESSAGES || count > MAX_PAYLOAD_TRANSACTIONS) return undefined;
  if (bytes.length > Math.min(count * MAX_MEAN_BYTES, MAX_PAYLOAD_BYTES + BLOCK_BYTES)) {
    return undefined;
  }
  if (lanes === undefined) {
    const kernel = loadKernel(INPUT_AT + MAX_PAYLOAD_BYTES + 2 * BLOCK_BYTES);
    lanes = kernel ? new Lanes(kernel) : false;
  }
  return lanes ? lanes.hash(bytes, bounds) : undefined;
}
