import { Command } from "commander";
import { DEFAULT_HTTP_PORT } from "../../host/home/config.ts";
import { homeIn } from "../../host/home/home.ts";
import { initNetwork } from "../../host/home/init.ts";
import { range } from "../../protocol/bytes.ts";
import { MAX_VALIDATORS } from "../../protocol/committee.ts";
import { DEFAULT_DIR, integer, port, type RuleFlags, withRules } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

interface Flags extends RuleFlags {
  readonly dir: string;
  readonly validators: number;
  readonly nats: string;
  readonly httpPort: number;
  readonly dealer?: boolean;
}

function init(flags: Flags): void {
  const { dir, validators, httpPort, network, mode = "quick", dealer = false, epochRounds } = flags;
  const entries = flags.nats.split(",");
  if (entries.length !== 1 && entries.length !== validators) {
    throw new Error(
      `--nats lists ${entries.length} URLs; give one for all ${validators} validators, or one each`,
    );
  }
  const nats = range(validators).map((index) => entries[index] ?? entries[0]!);
  const committee = initNetwork(dir, httpPort, { network, mode, dealer, epochRounds, nats });
  print(
    `Made network ${network} in ${dir}, with fingerprint ${committee.hash}.`,
    `Start NATS with JetStream (nats-server -js), then each of the ${validators} validators:`,
    `  aleph node --home ${homeIn(dir, 0)}`,
  );
}

export const initCommand: Command = withRules(
  new Command("init")
    .description("make a committee and all its validators' homes on this machine")
    .option("--dir <folder>", "where to write them", DEFAULT_DIR)
    .option("--validators <count>", "how many", integer(1, MAX_VALIDATORS), 4)
    .option(
      "--nats <urls>",
      "one URL for all, or one each with commas between; + joins a cluster's",
      "nats://127.0.0.1:4222",
    )
    .option(
      "--http-port <port>",
      "validator i serves HTTP on this port plus i",
      port,
      DEFAULT_HTTP_PORT,
    )
    .option("--dealer", "deal the coin's keys here, in place of the setup without a dealer"),
).action(init);
