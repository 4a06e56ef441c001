import { delimiter } from "node:path";
import { Command } from "commander";
import { Child } from "../../host/processes/child.ts";
import { runMain } from "../../host/processes/program.ts";
import { denoRun, sourcePath } from "../../host/processes/validator_process.ts";
import { print } from "../cli/streams.ts";
import { obtainServerOf } from "../trials/debian_servers.ts";

/** Those that run a nats-server for more than a place to meet. */
const TESTS = ["tests/bus", "tests/process", "tests/deploy", "tests/client/nats_test.ts"];

async function test(paths: string[], { suites }: { suites: string[] }): Promise<void> {
  const outcomes: string[] = [];
  for (const suite of suites) {
    const folder = await obtainServerOf(suite);
    const { stdout } = await new Deno.Command(`${folder}/nats-server`, { args: ["-v"] }).output();
    const name = `${new TextDecoder().decode(stdout).trim()} of ${suite}`;
    print(name);
    const command = [...denoRun(), "-A", sourcePath("scripts/main.ts"), "test"];
    const env = { PATH: `${folder}${delimiter}${Deno.env.get("PATH")}` };
    const status = await new Child([...command, ...paths.length > 0 ? paths : TESTS], { env })
      .exited;
    outcomes.push(`${name}: ${status === 0 ? "ok" : "FAILED"}`);
    if (status !== 0) Deno.exitCode = 1;
  }
  print(...outcomes);
}

const program = new Command("test:servers")
  .description("run the process and cluster tests on the nats-server of Debian's newer suites")
  .argument("[paths...]", "run these test files or folders alone")
  .option("--suites <names...>", "whose servers to fetch and test", ["trixie", "sid"])
  .action(test);

await runMain(() => program.parseAsync(Deno.args, { from: "user" }));
