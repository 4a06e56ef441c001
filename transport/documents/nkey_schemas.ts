// A NATS user's key. Checksums are checked, as one bad key keeps a whole server from starting.
import { nkeys } from "@nats-io/nats-core";
import { z } from "zod";
import { utf8 } from "../../protocol/bytes.ts";

function nkeySchema(
  form: RegExp,
  read: (text: string) => unknown,
  fault: string,
): z.ZodType<string, string> {
  return z.string().refine((text) => {
    try {
      return form.test(text) && !!read(text);
    } catch {
      return false;
    }
  }, fault);
}

export const publicNkeySchema: z.ZodType<string, string> = nkeySchema(
  /^U[A-Z2-7]{55}$/,
  (text) => nkeys.fromPublic(text),
  "must be the public half of a user's nkey, which starts with U",
);

export const seedSchema: z.ZodType<string, string> = nkeySchema(
  /^SU[A-Z2-7]{56}$/,
  (text) => nkeys.fromSeed(utf8(text)),
  "must be the seed of a user's nkey",
);
