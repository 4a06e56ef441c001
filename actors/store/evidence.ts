import { concat } from "../../protocol/bytes.ts";
import { versioned } from "../../protocol/codec.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { type ForkProof, forkProofCodec } from "../../protocol/dag/fork.ts";
import type { Disk, Logger } from "../ports.ts";
import { frameOf, readFrame } from "./frames.ts";

const codec = versioned("stored fork evidence", 1, forkProofCodec);

/** The first proof against each forker by its number, in a file of its own, kept for good. */
export class Evidence {
  readonly proofs: Map<number, ForkProof> = new Map();

  constructor(readonly disk: Disk, readonly crypto: Crypto, logger: Logger) {
    for (const name of disk.list().filter((name) => /^forker\.\d+$/.test(name))) {
      const proof = readFrame(disk, name, crypto, codec);
      if (proof) this.proofs.set(Number(name.split(".")[1]), proof);
      else logger("warn", "fork evidence is damaged, and is left out", { file: name });
    }
  }

  add(forker: number, proof: ForkProof): void {
    if (this.proofs.has(forker)) return;
    this.disk.replace(`forker.${forker}`, concat(frameOf(this.crypto, codec, proof)));
    this.proofs.set(forker, proof);
  }
}
