// The samples of the manual and of the JSDoc, the examples, and the built library in each runtime.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { denoRun, sourcePath } from "../../host/processes/validator_process.ts";
import { withSecured } from "../deploy/secured.ts";
import { openPage } from "../inspector/browser.ts";
import { tempDir } from "../support/cli.ts";
import { pathWithAleph, run, samplesOf } from "../support/docs.ts";
import { withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

const PAGE = "docs/client.md";
const PAGES = [PAGE, "docs/replicate.md", "docs/sealed.md"];
const JSDOC = ["mod.ts", "transport/client/api.ts", "transport/client/errors.ts"];

/** A comment after a `console.log` is a line of its output. */
async function assertRuns(command: string[], cwd: string, sample: string) {
  Deno.writeTextFileSync(`${cwd}/${command.at(-1)}`, sample);
  const lines = (await run(command, { cwd })).trim().split("\n");
  assert.notDeepEqual(lines, [""], sample);
  for (const [, expected] of sample.matchAll(/console\.log.*\/\/ (.*)/g)) {
    assert.ok(lines.includes(expected), `${expected} is not among ${lines}`);
  }
}

function serve(files: Record<string, string>) {
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const { pathname } = new URL(url);
    const type = pathname.endsWith(".js") ? "text/javascript" : "text/html";
    return new Response(files[pathname] ?? "", { headers: { "content-type": type } });
  });
}

Deno.test("the library works as the manual says", async (t) => {
  using dir = tempDir();
  const cwd = dir.path;
  const installed = `${cwd}/node_modules/aleph-actors`;
  await run([...denoRun(), "-A", sourcePath("scripts/tasks/build.ts"), `${installed}/dist`]);
  cpSync(sourcePath("package.json"), `${installed}/package.json`);
  const deno = [...denoRun(), "-A"];

  // Validator 3 is left for the samples that embed it.
  await withNetwork({ start: [0, 1, 2] }, async (network) => {
    Deno.symlinkSync(network.options.dir, `${cwd}/.aleph`);

    await step(t, "its samples run in Deno", async () => {
      const samples = [...PAGES, ...JSDOC].flatMap((path) => samplesOf(path, "ts"));
      assert.ok(samples.length >= 10);
      for (const sample of samples) await assertRuns([...deno, "sample.ts"], cwd, sample);
    });

    await step(t, "its samples run in Node", async () => {
      const samples = PAGES.flatMap((page) => samplesOf(page, "ts")).filter((it) =>
        !it.includes("startValidator")
      );
      assert.ok(samples.length >= 3);
      for (const sample of samples) await assertRuns(["node", "sample.mjs"], cwd, sample);
    });

    await step(t, "its commands run", async () => {
      const script = samplesOf(PAGE, "sh").join("");
      const output = await run(["bash", "-ec", script], { cwd, env: { PATH: pathWithAleph(cwd) } });
      assert.equal(
        output.match(/^\{"position":\d+,"id":"[0-9a-f]{64}","key":"[\w+/=]+"\}$/gm)?.length,
        6,
      );
    });

    await step(t, "the ledger rejects a double spend, and resumes", async () => {
      const ledger = () => run([...deno, sourcePath("examples/ledger.ts")], { cwd });
      const [first, second] = [await ledger(), await ledger()];
      const verdicts = (output) => output.match(/accepted|not signed|too low/g).sort();
      assert.deepEqual(verdicts(first), ["accepted", "not signed", "too low"]);
      assert.deepEqual(verdicts(second), ["not signed", "too low", "too low"]);
      assert.match(second, /\{ payer: 0, baker: (100, grocer: 0|0, grocer: 100) \}/);
      assert.match(Deno.readTextFileSync(`${cwd}/ledger.snapshot`), /^aleph-snapshot\/1 /);
    });

    await step(t, "the lottery draws among the tickets before its close", async () => {
      const output = await run([...deno, sourcePath("examples/lottery.ts")], { cwd });
      const [, tickets, winner, value] = /tickets: (.*)\nwinner: (\w+), by toss (\w+)/.exec(
        output,
      )!;
      assert.deepEqual(tickets.split(", ").sort(), ["blue", "green", "red"]);
      assert.equal(winner, tickets.split(", ")[Number(BigInt(`0x${value}`) % 3n)]);
      assert.match(output, /verified: aleph-toss\/1/);
    });
  });

  await withSecured([0, 0, 0, 0], async ({ network, committee, client, websocket: [ws] }) => {
    const [sample] = samplesOf(PAGE, "js");
    await using server = serve({
      "/": `<script type="importmap">{"imports": {"aleph-actors/web": "/web.js"}}</script>
        <body><script type="module">${sample.replace(/wss:[^"]*/, ws)}</script>`,
      "/web.js": Deno.readTextFileSync(`${installed}/dist/web.js`),
      "/committee.json": committee,
      "/client.nk": `${client}\n`,
    });
    await using browser = await openPage(`http://127.0.0.1:${server.addr.port}/`);
    const { page } = browser;
    // nats-server 2.9 answers a close without a status with a status that is reserved.
    const errors = () => browser.errors.filter((it) => !it.includes("broken close frame"));

    await step(t, "in Chromium it submits, reads and tosses over WebSockets", async () => {
      await page.getByText("final at 0").waitFor();
      const got = await page.evaluate(async (options) => {
        const { connect } = await import("aleph-actors/web");
        const client = await connect(options);
        const { value: entry } = await client.tail().next();
        const toss = await client.toss(0);
        await client.close();
        const refusal = await connect({ committee: options.committee }).catch((it) => it.code);
        return [new TextDecoder().decode(entry.data), toss.value, refusal];
      }, { committee, servers: ws, access: { nkeySeed: client } });
      const toss = await (await fetch(`${network.urls[0]}/toss/0`)).json();
      assert.deepEqual(got, ["hello", toss.value, "invalid"]);
      assert.deepEqual(errors(), []);
    });

    await step(t, "four validators order inside Chromium, and with one stopped", async () => {
      const got = await page.evaluate(async () => {
        const { replicate, startMemoryNetwork, verify } = await import("aleph-actors/web");
        const network = startMemoryNetwork();
        const client = network.client();
        const positions = [await client.submit("a")];
        await network.stop(0);
        positions.push(await client.submit("b"));
        const toss = verify(network.committee, await client.toss(1));
        const apply = (state, _, { author }) => state.push(author.length);
        const replica = await replicate(client, { name: "page", initial: [], apply });
        await replica.execute(null, { secretKey: "11".repeat(32) });
        positions.push(...await replica.read((state) => state));
        await network.close();
        return [positions, toss.position, "Deno" in globalThis];
      });
      assert.deepEqual(got, [[0, 1, 64], 1, false]);
      assert.deepEqual(errors(), []);
    });
  });
});
