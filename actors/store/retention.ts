import { MiB } from "../../protocol/bytes.ts";
import { MAX_PIECE_BYTES } from "./pieces.ts";

/** How much of the log to keep: one of a size and an age. */
export interface Retention {
  readonly bytes?: number;
  readonly ageMs?: number;
  /** In place of the size of piece that suits it. */
  readonly pieceBytes?: number;
}

/** An age says nothing of the size, and a slow log should also lose its old entries. */
const AGED_PIECE_BYTES = 16 * MiB;

export function pieceBytesOf(retention: Retention | undefined): number {
  if (!retention) return MAX_PIECE_BYTES;
  const { bytes, pieceBytes } = retention;
  const fitting = bytes === undefined ? AGED_PIECE_BYTES : Math.floor(bytes / 16);
  return pieceBytes ?? Math.min(MAX_PIECE_BYTES, Math.max(MiB, fitting));
}
