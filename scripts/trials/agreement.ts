import { base64 } from "@scure/base";
import { decode } from "../../protocol/codec.ts";
import { blockHash } from "../../protocol/log/block.ts";
import { finalityProofCodec } from "../../protocol/log/proof.ts";
import { verifyDocument } from "../../transport/documents/documents.ts";
import { request } from "../cli/requests.ts";
import type { TrialNetwork } from "./network.ts";

/** Each validator must hold exactly `length` entries, and prove the same last block of a chain. */
export async function checkAgreement(
  network: TrialNetwork,
  running: readonly number[],
  length: number,
): Promise<void> {
  await network.until("has certified it all", ({ certified }) => certified >= length, running);
  const lastBlocks = new Set<string>();
  for (const index of running) {
    const status = await network.status(index);
    if (status.length !== length) {
      throw new Error(`validator ${index} has ${status.length} of ${length}`);
    }
    if (status.forkers.length > 0) throw new Error(`validator ${index} accuses ${status.forkers}`);
    const document = JSON.parse(await request(network.urls[index]!, `/proof/${length - 1}`));
    verifyDocument(network.committee, document);
    const { header } = decode(finalityProofCodec, base64.decode(document.proof));
    lastBlocks.add(blockHash(network.committee, header));
  }
  if (lastBlocks.size > 1) throw new Error("the validators' logs differ");
}
