// Tells a write that a crash tore from damage to what was flushed. Nothing was sent on the strength
// of the first, so it can be cut off. To cut off the second would let a validator sign twice.
import { viewOf } from "../../protocol/bytes.ts";
import { type Frames, HEAD_BYTES, LENGTH_MASK, MAX_RECORD_BYTES } from "./frames.ts";

const SECTOR_BYTES = 512;
const LENGTHS_BYTES = 8;
const CRC_POLYNOMIAL = 0xedb88320;

/** Whether one flipped bit, in a record of this length or in its CRC, makes two CRCs differ so. */
function isOneBit(difference: number, length: number): boolean {
  let effect = 1 << 31;
  for (let bits = 8 * length + 32; bits > 0; bits--) {
    if (effect === difference) return true;
    effect = effect >>> 1 ^ (effect & 1 ? CRC_POLYNOMIAL : 0);
  }
  return false;
}

/** A sector that never reached the disk reads as zeros, from the file's former end if that is in it. */
function hasHole<T>({ file }: Frames<T>, start: number, end: number): boolean {
  for (let at = start; at < end;) {
    const next = at - at % SECTOR_BYTES + SECTOR_BYTES;
    if (file.read(at, next - at).every((byte) => byte === 0)) return true;
    at = next;
  }
  return false;
}

/** Whether the broken frame at `offset` was once whole: no cut and no hole explains its break. */
function hasRotted<T>(frames: Frames<T>, offset: number): boolean {
  const { file, crypto } = frames;
  if (offset + HEAD_BYTES > file.size) return false;
  const head = viewOf(file.read(offset, HEAD_BYTES));
  const [plain, unmasked] = [head.getUint32(0), (head.getUint32(4) ^ LENGTH_MASK) >>> 0];
  const lengths = new Set([plain, unmasked]);
  return [...lengths].some((length) => {
    const end = offset + HEAD_BYTES + length;
    if (length === 0 || length > MAX_RECORD_BYTES || end > file.size) return false;
    const difference = crypto.crc32([file.read(offset + HEAD_BYTES, length)]) ^ head.getInt32(8);
    if (lengths.size > 1) {
      return difference === 0 &&
        (isOneBit(plain ^ unmasked, 0) || !hasHole(frames, offset, offset + 1));
    }
    return isOneBit(difference, length) || !hasHole(frames, offset + LENGTHS_BYTES, end);
  });
}

/**
 * Whether a file whose whole frames stop at `end` has lost something that was flushed. At least
 * `flushedBytes` were. Where even that is unknown, a whole frame after the break counts as damage.
 */
export function isDamaged<T>(
  frames: Frames<T>,
  end: number,
  flushedBytes: number | undefined,
): boolean {
  if (flushedBytes === undefined ? frames.nextWhole(end) !== undefined : end < flushedBytes) {
    return true;
  }
  return hasRotted(frames, end);
}
