import { readdirSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { exists } from "../../host/home/json_file.ts";
import { Child } from "../../host/processes/child.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { print } from "../cli/streams.ts";
import { obtainTestTools } from "../tasks/test_tools.ts";

/** Tests need no annotations, so only these are type-checked. */
const SOURCES = ["protocol", "actors", "transport", "host", "scripts", "inspector", "examples"];

/** These mostly wait for real servers, so they have tasks of their own. */
const SLOW_TESTS = "tests/bus,tests/edge,tests/release";

/** Many test files run a whole network of processes. */
const TEST_JOBS = 2;

function sourceFiles(): string[] {
  const files = SOURCES.filter(exists).flatMap((folder) =>
    readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name))
  );
  return [...files, "mod.ts", "web.ts", "http.ts", "edge.ts"].filter((path) =>
    path.endsWith(".ts") && exists(path)
  );
}

/** Counts the cases in a JUnit report. */
function tally(report: string): { passed: number; failed: number; skipped: number } {
  const count = (tag: string): number => report.split(RegExp(`<${tag}[\\s/>]`)).length - 1;
  const [failed, skipped] = [count("failure") + count("error"), count("skipped")];
  return { passed: count("testcase") - failed - skipped, failed, skipped };
}

async function test(paths: string[], { filter }: { filter?: string }): Promise<void> {
  if (!exists(sourcePath("tests"))) throw new Error("the tests are in the repository; clone it");
  Deno.chdir(sourcePath(""));
  const PATH = await obtainTestTools();
  const deno = (...args: string[]): Promise<number> =>
    new Child([Deno.execPath(), ...args], {
      env: { PATH, DENO_JOBS: `${TEST_JOBS}` },
    }).exited;

  let failedChecks = 0;
  const checks = [["fmt", "--check"], ["lint"], ["check", ...sourceFiles()]];
  for (const [name, ...args] of paths.length > 0 || filter ? [] : checks) {
    const passed = await deno(name!, "--quiet", ...args) === 0;
    print(`deno ${name}: ${passed ? "ok" : "FAILED"}`);
    if (!passed) failedChecks++;
  }

  const report = Deno.makeTempFileSync({ suffix: ".xml" });
  const status = await deno(
    ...[
      "test",
      "--allow-all",
      "--no-check",
      "--sanitize-ops",
      "--sanitize-resources",
      "--parallel",
    ],
    `--junit-path=${report}`,
    ...filter ? [`--filter=${filter}`] : [],
    ...paths.length > 0 ? paths : [`--ignore=${SLOW_TESTS}`, "tests"],
  );
  const { passed, skipped, ...counted } = tally(Deno.readTextFileSync(report));
  Deno.removeSync(report);
  const failed = failedChecks + Math.max(counted.failed, status === 0 ? 0 : 1);
  print(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
  if (failed > 0 || passed === 0) Deno.exitCode = 1;
}

export const testCommand: Command = new Command("test")
  .description("check formatting, lint and types, and run the tests")
  .argument("[paths...]", "run these test files or folders alone")
  .option("--filter <text>", "run the tests with this in their name alone")
  .action(test);
