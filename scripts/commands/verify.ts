import { Command } from "commander";
import { parseJson } from "../../host/home/json_file.ts";
import { nameOf, readText } from "../../host/io/input.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";
import { checkAbout, idOf } from "../../transport/client/content.ts";
import { type Document, verifyDocument } from "../../transport/documents/documents.ts";
import { type ContentFlags, contentOf, withContent } from "../cli/content.ts";
import { print } from "../cli/streams.ts";
import { Target, type TargetFlags, withCommittee } from "../cli/target.ts";

function claimsOf(document: Document): string[] {
  if (document.format === "aleph-proof/1") {
    return [`entry ${document.id} is final at position ${document.position}`];
  }
  if (document.format === "aleph-toss/1") {
    return [
      `entry ${document.id} at position ${document.position} has the value ${document.value}`,
    ];
  }
  if (document.forks.length === 0) throw new ProofError("it holds no evidence against anyone");
  return document.forks.map(({ forker, epoch, round }) =>
    `validator ${forker} signed two units for round ${round} of epoch ${epoch}`
  );
}

function verify(path: string, flags: TargetFlags & ContentFlags): void {
  const { committee } = new Target(flags);
  const content = contentOf(flags);
  const [name, text] = [nameOf(path), readText(path)];
  try {
    const document = verifyDocument(committee, parseJson(name, text));
    if (content) checkAbout(document, idOf(committee.crypto, content));
    print(...claimsOf(document).map((claim) => `valid: ${claim}`));
    // Not as a claim of its own, since scripts count those.
    if (document.format === "aleph-proof/1" && document.time !== undefined) {
      print(`time: ${new Date(document.time).toISOString()}`);
    }
    if (content) print("content: the entry has that key and data");
  } catch (error) {
    if (!(error instanceof DecodeError || error instanceof ProofError)) throw error;
    throw new Error(
      `${name} proves nothing${content ? " of that transaction" : ""}: ${error.message}`,
    );
  }
}

export const verifyCommand: Command = withContent(withCommittee(new Command("verify")))
  .description("check a finality proof, a toss or fork evidence, offline")
  .argument("[file]", "the document; - is standard input", "-")
  .action(verify);
