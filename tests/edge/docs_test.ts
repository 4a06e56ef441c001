import assert from "node:assert/strict";
import { dirname } from "node:path";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { obtainFromNpm } from "../../scripts/tasks/npm_tools.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { tempDir } from "../support/cli.ts";
import { pathWithAleph, run, samplesOf } from "../support/docs.ts";

Deno.test("the edge page's commands order a transaction through the object", async () => {
  using dir = tempDir();
  const port = freePorts(6);
  const replacements = {
    ".aleph/edge": `${dir.path}/edge`,
    "npx -y deno task": "aleph",
    "npx -y deno": Deno.execPath(),
    "npx -y workerd": await obtainFromNpm("workerd"),
    7400: port,
    7403: port + 3,
    4222: port + 4,
    4223: port + 5,
  };
  const script = samplesOf("docs/edge.md", "sh")[0]
    .replace(RegExp(Object.keys(replacements).join("|"), "g"), (it) => replacements[it]);
  const PATH = `${pathWithAleph(dir.path)}:${dirname(await obtainNatsServer())}`;
  const cleanUp = `trap 'kill $(jobs -p); wait' EXIT`;
  const output = await run(["bash", "-ec", `${cleanUp}\n${script}`], {
    cwd: sourcePath(""),
    env: { PATH },
  });
  assert.match(output, /\{"position":0,/);
});
