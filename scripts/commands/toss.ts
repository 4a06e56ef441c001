import { Command } from "commander";
import { utf8 } from "../../protocol/bytes.ts";
import { ProofError } from "../../protocol/errors.ts";
import { verifyDocument } from "../../transport/documents.ts";
import {
  committeeOf,
  integer,
  type TargetFlags,
  urlsOf,
  withCommittee,
  withTarget,
} from "../options.ts";
import { postTransaction, requestAny } from "../requests.ts";
import { print } from "../streams.ts";

interface Flags extends TargetFlags {
  readonly position?: number;
  readonly json?: boolean;
}

async function toss(text: string | undefined, flags: Flags): Promise<void> {
  if ((text === undefined) === (flags.position === undefined)) {
    throw new Error("give a text to order, or the --position of an entry, and not both");
  }
  const urls = urlsOf(flags);
  const committee = committeeOf(flags);
  const entry = text === undefined ? undefined : await postTransaction(urls, utf8(text));
  const position = entry?.position ?? flags.position;
  const toss = verifyDocument(committee, JSON.parse(await requestAny(urls, `/toss/${position}`)));
  if (
    toss.format !== "aleph-toss/1" || toss.position !== position || toss.id !== (entry ?? toss).id
  ) {
    throw new ProofError("the validator answered with the toss of another entry");
  }
  print(flags.json ? JSON.stringify(toss) : `position ${position}  value ${toss.value}`);
}

export const tossCommand: Command = withCommittee(withTarget(new Command("toss")))
  .description("order a text and print its entry's random value, which nobody could know before")
  .argument("[text]", "the transaction to order")
  .option("--position <position>", "toss an entry that is in the log already", integer(0))
  .option("--json", "print the document that verify checks")
  .action(toss);
