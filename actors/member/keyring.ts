import { type KeyBox, keyBoxesCodec, type Recipient } from "../../protocol/beacon/key_box.ts";
import { rosterOf } from "../../protocol/beacon/setup.ts";
import { decode } from "../../protocol/codec.ts";
import type { Node } from "../validator/state.ts";

export function recipientOf({ me, keys }: Node): Recipient {
  return { index: me, encryptionKey: keys.encryptionKey };
}

/** The key boxes that setup chose: the body of block 0. `undefined` while that is damaged. */
export function chosenBoxes({ log, reader }: Node): readonly KeyBox[] | undefined {
  const block = reader.block(log.index.row(0));
  return block && decode(keyBoxesCodec, block.body);
}

/** Sums the chosen key sets, and opens this validator's tossing key if every box has a good one. */
export async function adoptCoinKeys(node: Node, boxes: readonly KeyBox[]): Promise<void> {
  const keys = await node.ports.bls(
    "openCoinKeys",
    rosterOf(node.committee),
    boxes,
    recipientOf(node),
  );
  if (node.coinKeys) return;
  node.coinKeys = keys;
  node.ports.logger("info", "the coin has its keys", { holdsShare: keys.tossingKey !== undefined });
  node.mail.post("beacon", { type: "keys" });
}
