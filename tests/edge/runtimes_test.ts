import assert from "node:assert/strict";
import { obtainFromNpm } from "../../scripts/tasks/npm_tools.ts";
import { Workerd } from "../../scripts/trials/workerd.ts";

Deno.test("workerd serves a bundled worker with its bindings", async () => {
  const dir = Deno.makeTempDirSync();
  try {
    const entry = `${dir}/entry.js`;
    Deno.writeTextFileSync(entry, "export default { fetch: (_, env) => new Response(env.WORD) };");
    await using workerd = await Workerd.start({ dir, entry, bindings: { WORD: "aleph" } });
    assert.equal(await (await fetch(workerd.url)).text(), "aleph");
  } finally {
    Deno.removeSync(dir, { recursive: true });
  }
});

Deno.test("Bun runs", async () => {
  const args = ["--print", "typeof Bun"];
  const { stdout } = await new Deno.Command(await obtainFromNpm("bun"), { args }).output();
  assert.equal(new TextDecoder().decode(stdout).trim(), "object");
});
