import { Command } from "commander";
import {
  checkCommittee,
  committeeText,
  fingerprintOf,
  readCommittee,
  readMemberAt,
} from "../../host/home/committee_file.ts";
import { COMMITTEE_FILE, MEMBER_FILE } from "../../host/home/home.ts";
import { writeTextFile } from "../../host/home/json_file.ts";
import { warn } from "../../host/processes/program.ts";
import { toHex } from "../../protocol/bytes.ts";
import { type Committee, DEFAULT_PARAMETERS, seatsOf } from "../../protocol/committee.ts";
import { type RuleFlags, withRules } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

interface Flags extends RuleFlags {
  readonly out: string;
  readonly show?: string;
}

function joinMembers(
  paths: string[],
  { network, mode = "quick", epochRounds, out }: Flags,
): Committee {
  if (paths.length === 0) throw new Error(`name each validator's ${MEMBER_FILE}, or use --show`);
  const committee = checkCommittee({
    ...DEFAULT_PARAMETERS,
    network,
    mode,
    epochRounds,
    members: paths.map(readMemberAt),
    beaconGenesisSeconds: Math.floor(Date.now() / 1000),
    dealt: undefined,
  });
  if (out === "-") {
    print(committeeText(committee).trimEnd());
    return committee;
  }
  writeTextFile(out, committeeText(committee));
  print(`Wrote ${out}. Each operator should compare its fingerprint with the others.`);
  return committee;
}

function committee(paths: string[], flags: Flags): void {
  if (flags.show && paths.length > 0) throw new Error("--show takes one file, and nothing else");
  const committee = flags.show ? readCommittee(flags.show) : joinMembers(paths, flags);
  const { network, mode, size, f } = committee;
  const lines = [
    `network ${network}, mode ${mode}: ${size} validator${
      size === 1 ? "" : "s"
    }, of which ${f} may fail`,
    ...seatsOf(committee).map(({ number, signingKey, nats }) =>
      `  ${number}  ${toHex(signingKey)}  ${nats}`
    ),
    `fingerprint ${fingerprintOf(committee)}`,
  ];
  if (flags.out === "-" && !flags.show) warn(lines.join("\n"));
  else print(...lines);
}

export const committeeCommand: Command = withRules(
  new Command("committee")
    .description("join validators' public halves into a committee file, or show one's fingerprint")
    .argument("[files...]", `each validator's ${MEMBER_FILE}, in the order of their indices`)
    .option("--out <file>", "where to write it; - is standard output", COMMITTEE_FILE)
    .option("--show <file>", "check a committee file, and print its members and fingerprint"),
).action(committee);
