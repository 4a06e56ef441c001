// Assembles a WebAssembly function that runs SHA-256's compression on four messages at once, one in
// each 32-bit lane of a SIMD vector. Its arguments are the addresses of the four 64-byte blocks.
import { range, utf8 } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";

export const LANES = 4;
/** Word i of lane l's state is the little-endian integer at 16·i + 4·l. */
const STATE_AT = 0;
const CONSTANTS_AT = 128;
/** The memory from here on is the caller's. */
export const FREE_AT = 384;

type Code = number[];

const PRIMES = range(312).filter((n) => n > 1 && range(n).every((d) => d < 2 || n % d !== 0));
const fraction = (value: number): number => value % 1 * 2 ** 32 | 0;
export const INITIAL_STATE: readonly number[] = PRIMES.slice(0, 8).map((p) =>
  fraction(Math.sqrt(p))
);

const leb = (value: number): Code => [...c.encode(c.natural, value)];
const sized = (code: Code): Code => [...leb(code.length), ...code];
const simd = (opcode: number): Code => [0xfd, ...leb(opcode)];
/** For values below 64, whose signed encoding is the unsigned one. */
const constant = (value: number): Code => [0x41, value];
const get = (local: number): Code => [0x20, local];
const set = (local: number, value: Code): Code => [...value, 0x21, local];
const folded = (opcode: number) => (...operands: Code[]): Code =>
  operands.reduce((left, right) => [...left, ...right, ...simd(opcode)]);
const [and, xor, add] = [folded(0x4e), folded(0x51), folded(0xae)];
const load = (base: Code, offset: number): Code => [...base, ...simd(0x00), 0, ...leb(offset)];
const loadToAll = (offset: number): Code => [...constant(0), ...simd(0x09), 0, ...leb(offset)];
const store = (
  offset: number,
  value: Code,
): Code => [...constant(0), ...value, ...simd(0x0b), 0, ...leb(offset)];
const left = (value: Code, bits: number): Code => [...value, ...constant(bits), ...simd(0xab)];
const right = (value: Code, bits: number): Code => [...value, ...constant(bits), ...simd(0xad)];
const rotated = (value: Code, bits: number): Code =>
  xor(right(value, bits), left(value, 32 - bits));
const shuffle = (
  a: Code,
  b: Code,
  words: number[],
  bytes: number[] = [0, 1, 2, 3],
): Code => [
  ...a,
  ...b,
  ...simd(0x0d),
  ...words.flatMap((word) => bytes.map((byte) => 4 * word + byte)),
];

/** The locals, after the four arguments: the working state, the message schedule, and scratch. */
const [STATE, SCHEDULE, SCRATCH, LOCALS] = [4, 12, 28, 32];

/** Reads four words of each block, big-endian, and transposes them into lanes. */
function loadWords(first: number): Code {
  const word = (i: number): number => SCHEDULE + first + i;
  const pairs = [[0, 4, 1, 5], [2, 6, 3, 7]];
  const halves = [[0, 1, 4, 5], [2, 3, 6, 7]];
  return [
    ...range(4).flatMap((lane) => set(word(lane), load(get(lane), 4 * first))),
    ...range(4).flatMap((i) =>
      set(word(i), shuffle(get(word(i)), get(word(i)), range(4), [3, 2, 1, 0]))
    ),
    ...range(4).flatMap((i) =>
      set(SCRATCH + i, shuffle(get(word(i & 2)), get(word(i | 1)), pairs[i & 1]!))
    ),
    ...range(4).flatMap((i) =>
      set(word(i), shuffle(get(SCRATCH + (i >> 1)), get(SCRATCH + 2 + (i >> 1)), halves[i & 1]!))
    ),
  ];
}

/** FIPS 180-4, 6.2.2. The state is renamed from one round to the next, not moved. */
function round(t: number): Code {
  const local = (i: number): number => STATE + (i - t & 7);
  const v = (i: number): Code => get(local(i));
  const w = (back: number): Code => get(SCHEDULE + (t - back & 15));
  const mixed = (x: Code, ...bits: number[]): Code => xor(...bits.map((by) => rotated(x, by)));
  const expanded = add(
    w(16),
    xor(mixed(w(15), 7, 18), right(w(15), 3)),
    w(7),
    xor(mixed(w(2), 17, 19), right(w(2), 10)),
  );
  const choice = xor(and(xor(v(5), v(6)), v(4)), v(6));
  const majority = xor(and(xor(v(0), v(1)), xor(v(1), v(2))), v(1));
  return [
    ...t < 16 ? [] : set(SCHEDULE + (t & 15), expanded),
    ...set(
      SCRATCH,
      add(v(7), loadToAll(CONSTANTS_AT + 4 * t), w(0), choice, mixed(v(4), 6, 11, 25)),
    ),
    ...set(local(3), add(v(3), get(SCRATCH))),
    ...set(local(7), add(get(SCRATCH), majority, mixed(v(0), 2, 13, 22))),
  ];
}

function assemble(pages: number): Uint8Array<ArrayBuffer> {
  const stored = (i: number): Code => load(constant(0), STATE_AT + 16 * i);
  const body = [
    ...[1, LOCALS - STATE, 0x7b],
    ...range(8).flatMap((i) => set(STATE + i, stored(i))),
    ...[0, 4, 8, 12].flatMap(loadWords),
    ...range(64).flatMap(round),
    ...range(8).flatMap((i) => store(STATE_AT + 16 * i, add(stored(i), get(STATE + i)))),
    0x0b,
  ];
  const exported = (name: string, kind: number): Code => [...sized([...utf8(name)]), kind, 0];
  const sections: [id: number, content: Code][] = [
    [1, [1, 0x60, ...sized(range(LANES).map(() => 0x7f)), 0]],
    [3, [1, 0]],
    [5, [1, 0, ...leb(pages)]],
    [7, [2, ...exported("compress", 0), ...exported("memory", 2)]],
    [10, [1, ...sized(body)]],
  ];
  return Uint8Array.from([
    ...utf8("\0asm"),
    1,
    0,
    0,
    0,
    ...sections.flatMap(([id, content]) => [id, ...sized(content)]),
  ]);
}

export interface Kernel {
  readonly memory: ArrayBufferLike;
  compress(a: number, b: number, c: number, d: number): void;
}

/** `undefined` on a processor without SIMD. */
export function loadKernel(memoryBytes: number): Kernel | undefined {
  const binary = assemble(Math.ceil(memoryBytes / 2 ** 16));
  if (!WebAssembly.validate(binary)) return undefined;
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(binary));
  const memory = (exports.memory as WebAssembly.Memory).buffer;
  const view = new DataView(memory);
  PRIMES.forEach((prime, t) =>
    view.setInt32(CONSTANTS_AT + 4 * t, fraction(Math.cbrt(prime)), true)
  );
  return { memory, compress: exports.compress as Kernel["compress"] };
}
