import assert from "node:assert/strict";
import { objectPlanOf } from "../../host/edge/object_plan.ts";
import { initNetwork } from "../../host/home/init.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { Workerd } from "../../scripts/trials/workerd.ts";
import { tempDir } from "../support/cli.ts";

const CLAIMS = {
  model: "behaves as files do",
  atomic: "keeps the old content when a replacement fails half way",
  owner: "is doubted when empty or copied, and refused when another's",
};

Deno.test("an object's storage", async (t) => {
  using dir = tempDir();
  await using workerd = await Workerd.start({
    dir: dir.path,
    entry: sourcePath("tests/edge/storage_worker.ts"),
    objects: { CASES: "Cases" },
  });
  for (const [name, claim] of Object.entries(CLAIMS)) {
    await t.step(claim, async () => {
      assert.equal(await (await fetch(`${workerd.url}/${name}`)).text(), "ok");
    });
  }
});

Deno.test("an object's bad options get a cause that shows no secret", () => {
  using dir = tempDir();
  const nats = "nats://127.0.0.1:4222";
  for (const name of ["a", "b"]) {
    const plan = { network: "dev", mode: "quick", dealer: true, nats: [nats] } as const;
    initNetwork(`${dir.path}/${name}`, 7400, plan);
  }
  const read = (path) => Deno.readTextFileSync(`${dir.path}/${path}`);
  const keys = read("a/v0/keys.json");
  const { signingKey } = JSON.parse(keys);
  const good = { committee: read("a/committee.json"), keys, servers: { [nats]: "ws://127.0.0.1" } };
  assert.equal(objectPlanOf({ ...good, servers: { "127.0.0.1": "ws://127.0.0.1" } }).plan.index, 0);
  for (
    const [bad, cause] of [
      [{ keys: undefined }, /keys/],
      [{ keys: signingKey }, /"keys"/],
      [{ keys: keys.replace(signingKey, `${signingKey}00`) }, /signingKey/],
      [{ keys: read("b/v0/keys.json") }, /of no validator/],
      [{ committee: keys }, /is it the right file/],
      [{ servers: {} }, /no WebSocket address for nats:/],
      [{ servers: { [nats]: `ws://user:${signingKey}@127.0.0.1` } }, /without credentials/],
      [{ retain: "5M" }, /retain.*unclear/],
    ]
  ) {
    assert.throws(
      () => objectPlanOf({ ...good, ...bad }),
      ({ message }) => cause.test(message) && !message.includes(signingKey.slice(0, 16)),
      `${cause}`,
    );
  }
});
