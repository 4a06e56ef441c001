// A NATS user's key. Checksums are checked, as one bad key keeps a whole server from starting.
// The NATS package could do that, but all of it would then be in the client for HTTP.
import { base32nopad } from "@scure/base";
import * as z from "zod";

/** A key ends with the CRC-16 (XMODEM) of the bytes before, low byte first. */
function hasChecksum(key: Uint8Array): boolean {
  let crc = 0;
  for (const byte of key.subarray(0, -2)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc === (key.at(-2)! | key.at(-1)! << 8);
}

function nkeySchema(form: RegExp, fault: string): z.ZodType<string, string> {
  return z.string().refine((text) => {
    try {
      return form.test(text) && hasChecksum(base32nopad.decode(text));
    } catch {
      return false;
    }
  }, fault);
}

export const publicNkeySchema: z.ZodType<string, string> = nkeySchema(
  /^U[A-D][A-Z2-7]{54}$/,
  "must be the public half of a user's nkey, which starts with U",
);

export const seedSchema: z.ZodType<string, string> = nkeySchema(
  /^SUA[A-Z2-7]{55}$/,
  "must be the seed of a user's nkey",
);
