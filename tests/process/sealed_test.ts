import assert from "node:assert/strict";
import { denoRun, sourcePath } from "../../host/processes/validator_process.ts";
import { aleph, fails } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

Deno.test("sealed transactions on a network", (t) =>
  withNetwork({ start: [0, 1, 2], maxTransactionBytes: 1000 }, async (network) => {
    const { dir: cwd } = network.options;
    const submit = ["submit", "--dir", ".", "--sealed"];

    await step(t, "submit --sealed hides texts in their order, and open prints them", async () => {
      const { stdout } = await aleph([...submit, "first bid", "second bid"], { cwd });
      const rows = stdout.match(/.+/g).map((line) => JSON.parse(line));
      const log = await network.agreedLog(2, [0]);
      const placeOf = ({ position, id }) => [position, id];
      assert.deepEqual(rows.map(placeOf), log.map(placeOf));
      assert(log.every(({ data }) => !atob(data).includes(" bid")));
      const opened = await aleph(["open", "--dir", ".", 1], { cwd });
      assert.deepEqual([opened.code, opened.stdout], [0, "second bid"]);
    });

    await step(t, "what cannot be sealed or opened is refused with its cause", async () => {
      await using client = await network.client();
      await Promise.all([
        fails(["open", "--dir", ".", await client.submit("plain")], /no plaintext/, { cwd }),
        fails([...submit, "x".repeat(778)], /limit of 777 bytes\nNothing was sent/, { cwd }),
        fails([...submit, "--key", "k", "x"], /cannot be used with/, { cwd }),
      ]);
    });

    await step(t, "the auction goes to the best sealed bid before its deadline", async () => {
      const example = [...denoRun(), "-A", sourcePath("examples/auction.ts"), "committee.json"];
      const output = await run(example, { cwd });
      assert.match(output, /open bids 100: rejected, it is not sealed/);
      assert.match(output, /late bids 200: rejected, it is too late/);
      // On a busy machine these two can be too late as well.
      assert.equal(
        output.match(/(early|high) bids \d+: (accepted|rejected, it is too late)/g).length,
        2,
      );
      const best = ["high", "early"].find((it) => RegExp(`${it} bids \\d+: accepted`).test(output));
      assert.match(output, RegExp(`winner: ${best ?? "nobody"},`));
    });
  }));
