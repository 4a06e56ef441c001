import { Command } from "commander";
import { parseJson } from "../../host/home/json_file.ts";
import { nameOf, readText } from "../../host/io/input.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";
import { type Document, verifyDocument } from "../../transport/documents/documents.ts";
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

function verify(path: string, flags: TargetFlags): void {
  const { committee } = new Target(flags);
  const [name, text] = [nameOf(path), readText(path)];
  try {
    const document = verifyDocument(committee, parseJson(name, text));
    print(...claimsOf(document).map((claim) => `valid: ${claim}`));
    // Not as a claim of its own, since scripts count those.
    if (document.format === "aleph-proof/1" && document.time !== undefined) {
      print(`time: ${new Date(document.time).toISOString()}`);
    }
  } catch (error) {
    if (!(error instanceof DecodeError || error instanceof ProofError)) throw error;
    throw new Error(`${name} proves nothing: ${error.message}`);
  }
}

export const verifyCommand: Command = withCommittee(new Command("verify"))
  .description("check a finality proof, a toss or fork evidence, offline")
  .argument("[file]", "the document; - is standard input", "-")
  .action(verify);
