import assert from "node:assert/strict";
import { tempDir } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { hasHistory, unpack } from "./first_release.ts";

Deno.test("the fixture of release 0.1 equals its commit", { ignore: !hasHistory }, async () => {
  using commit = tempDir();
  using fixture = tempDir();
  await Promise.all([unpack("git", commit.path), unpack("fixture", fixture.path)]);
  assert(Deno.statSync(`${fixture.path}/scripts/main.ts`).isFile);
  assert.equal(await run(["diff", "-r", commit.path, fixture.path]), "");
});
