import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { sourcePath } from "../host/processes/validator_process.ts";
import { freePorts } from "../scripts/trials/ports.ts";
import { Cli, tempDir } from "./support/cli.ts";
import { pathWithAleph, run, samplesOf } from "./support/docs.ts";

Deno.test("the README's commands order, toss and read, and the reference's verify and replay", async () => {
  const [start, use] = samplesOf("README.md", "sh");
  assert.equal(start, "npx -y deno task node\n");
  using dir = tempDir();
  const port = freePorts(5);
  await using node = new Cli(["node", "--http-port", port, "--nats-port", port + 4], {
    cwd: dir.path,
  });
  await node.prints(/is ordering/);
  const env = { PATH: pathWithAleph(dir.path) };
  const follow = (sample) => {
    const script = sample.replaceAll("npx -y deno task", "aleph").replaceAll(":7400", `:${port}`);
    return run(["bash", "-ec", script], { cwd: dir.path, env });
  };
  const output = await follow(use);
  const log = [...output.matchAll(/"data":"([^"]*)"/g)].map(([, data]) => atob(data));
  assert.deepEqual(log, ["hello", "heads or tails", "world"]);
  const checked = await follow(samplesOf("docs/reference.md", "sh")[0]);
  assert.equal(checked.match(/^valid: /gm).length, 2);
  assert.match(checked, /^\{"round":0,"head":/m);
  assert.equal(await node.stop("SIGINT"), 0);
});

const PAGES = readdirSync(sourcePath("docs")).filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`).concat("README.md");

function proseOf(page) {
  return Deno.readTextFileSync(sourcePath(page)).replace(/^```[^]*?^```$/gm, "");
}

function anchorsOf(page) {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)]
    .map(([, heading]) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

Deno.test("the manual's links lead to files and headings that exist", () => {
  for (const page of PAGES) {
    for (const [link, file, anchor] of proseOf(page).matchAll(/\]\(([\w./]*)(?:#([^)]+))?\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      assert.ok(existsSync(sourcePath(target)), `${page}: ${link}`);
      assert.ok(!anchor || anchorsOf(target).includes(anchor), `${page}: ${link}`);
    }
  }
});

Deno.test("the source files and folders that the manual names exist", () => {
  const named = /`([\w/]+\.ts|(?:protocol|actors|transport|host|scripts|tests)\/(?:\w+\/)*)`/g;
  for (const page of PAGES) {
    for (const [, path] of proseOf(page).matchAll(named)) {
      assert.ok(path === "_test.ts" || existsSync(sourcePath(path)), `${page}: ${path}`);
    }
  }
});
