import { concat, KiB } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { certificateCodec } from "../../protocol/log/checkpoint.ts";
import type { Disk } from "../ports.ts";
import { File } from "../store/file.ts";
import { frameOf, Frames } from "../store/frames.ts";

const NAME = "certificates";
const MAX_BYTES = 256 * KiB;

export interface Kept {
  readonly certificate: Certificate | undefined;
  readonly seal: Certificate | undefined;
}

const codec = c.versioned(
  NAME,
  1,
  c.struct<Kept>({ certificate: c.optional(certificateCodec), seal: c.optional(certificateCodec) }),
);

function higher(
  kept: Certificate | undefined,
  other: Certificate | undefined,
): Certificate | undefined {
  return (other?.checkpoint.blocks ?? 0) > (kept?.checkpoint.blocks ?? 0) ? other : kept;
}

/**
 * A follower's newest certificate and seal: the last whole frame counts. A seal is durable at once,
 * since the log may be cut by it. A certificate outlives the process at once, and the machine after `flush`.
 */
export class CertificateFile {
  kept: Kept = { certificate: undefined, seal: undefined };
  /** It begins anew after each start, as its end may be torn. */
  #mayAppend = false;
  #isFlushed = true;

  constructor(readonly disk: Disk, readonly crypto: Crypto) {
    for (const { record } of new Frames(new File(disk, NAME), crypto, codec).scan()) {
      this.kept = record;
    }
  }

  /** The log under both has been flushed. */
  keep(offered: Kept): void {
    const { disk, kept } = this;
    const certificate = higher(kept.certificate, offered.certificate);
    const seal = higher(kept.seal, offered.seal);
    if (certificate === kept.certificate && seal === kept.seal) return;
    const frame = frameOf(this.crypto, codec, this.kept = { certificate, seal });
    this.#isFlushed = !this.#mayAppend || seal !== kept.seal || disk.size(NAME) >= MAX_BYTES;
    if (this.#isFlushed) disk.replace(NAME, concat(frame));
    else disk.append(NAME, frame);
    this.#mayAppend = true;
  }

  flush(): void {
    if (!this.#isFlushed) this.disk.flush(NAME);
    this.#isFlushed = true;
  }
}
