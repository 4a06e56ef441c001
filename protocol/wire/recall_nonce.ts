// A `recall` is answered by every release, with its nonce. That makes the nonce the one place where
// more can be said to some peers without upsetting others: a tag, a kind, and the nonce proper.
import { concat, equalBytes } from "../bytes.ts";
import { NONCE_BYTES } from "./messages.ts";

const TAG = Uint8Array.of(0xa1, 0xe9, 0x52, 0x43);
const KINDS = ["recall", "probe", "starting", "unsure"] as const;
export const NONCE_BODY_BYTES: number = NONCE_BYTES - TAG.length - 1;

/**
 * A `probe` only measures the link. An answer to a `recall` keeps that kind, or says that its sender
 * is `starting` too, or is `unsure` of what its own disk has lost.
 */
export type NonceKind = typeof KINDS[number];

export function nonceOf(kind: NonceKind, body: Uint8Array): Uint8Array {
  return concat([TAG, Uint8Array.of(KINDS.indexOf(kind)), body]);
}

/** `undefined` for the first release's, which are random throughout. */
export function readNonce(nonce: Uint8Array): { kind: NonceKind; body: Uint8Array } | undefined {
  const kind = KINDS[nonce[TAG.length]!];
  return kind && equalBytes(nonce.subarray(0, TAG.length), TAG)
    ? { kind, body: nonce.subarray(TAG.length + 1) }
    : undefined;
}
