import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { createMachine } from "xstate";
import { rbc } from "../../actors/epoch/rbc/rbc_chart.ts";
import { allCharts, chartOf } from "../../host/inspector/charts.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { aleph } from "../support/cli.ts";

Deno.test("docs/charts.md is what the machines give", async () => {
  const { stdout, stderr } = await aleph(["inspect", "--charts", "mermaid"]);
  assert.ok(
    stdout === Deno.readTextFileSync(sourcePath("docs/charts.md")),
    `run: deno task -q inspect --charts mermaid > docs/charts.md\n${stderr}`,
  );
});

Deno.test("every machine in actors/ has a chart", () => {
  const ids = readdirSync(sourcePath("actors"), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .flatMap((name) => [
      ...Deno.readTextFileSync(sourcePath(`actors/${name}`))
        .matchAll(/createMachine\(\{\s*(?:id: "(\w+)")?/g),
    ]).map(([, id]) => id);
  assert.deepEqual(allCharts().map(({ root }) => root.id).sort(), ids.sort());
});

Deno.test("xstate reads the exported JSON as the same charts", async () => {
  const configs = JSON.parse((await aleph(["inspect", "--charts", "json"])).stdout);
  assert.deepEqual(
    configs.map((config) => chartOf(createMachine(config)).root),
    allCharts().map(({ root }) => root),
  );
});

Deno.test("a chart spells out nested guards", () => {
  assert.match(JSON.stringify(chartOf(rbc)), /\(in valid and hasQuorumOfPrevotes\) or hasFPlusOne/);
});
