import { Command } from "commander";
import { parseJson } from "../../host/json_file.ts";
import { linesOf } from "../../host/text.ts";
import { MiB } from "../../protocol/bytes.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";
import { type Document, verifyDocument } from "../../transport/documents.ts";
import { committeeOf, type TargetFlags, withCommittee, withFolder } from "../options.ts";
import { nameOf, openInput, print } from "../streams.ts";

const MAX_DOCUMENT_LENGTH = 4 * MiB;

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

async function verify(path: string, flags: TargetFlags): Promise<void> {
  const committee = committeeOf(flags);
  const name = nameOf(path);
  let text = "";
  for await (const line of linesOf(name, openInput(path), MAX_DOCUMENT_LENGTH)) {
    text += `${line}\n`;
    if (text.length > MAX_DOCUMENT_LENGTH) throw new Error(`${name} is too long to be a proof`);
  }
  try {
    const claims = claimsOf(verifyDocument(committee, parseJson(name, text)));
    print(...claims.map((claim) => `valid: ${claim}`));
  } catch (error) {
    if (!(error instanceof DecodeError || error instanceof ProofError)) throw error;
    throw new Error(`${name} proves nothing: ${error.message}`);
  }
}

export const verifyCommand: Command = withCommittee(withFolder(new Command("verify")))
  .description("check a finality proof, a toss or fork evidence, offline")
  .argument("[file]", "the document; - is standard input", "-")
  .action(verify);
