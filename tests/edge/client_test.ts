// The client over fetch alone, in the runtimes that it is for.
import assert from "node:assert/strict";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { range } from "../../protocol/bytes.ts";
import { obtainFromNpm } from "../../scripts/tasks/npm_tools.ts";
import { Workerd } from "../../scripts/trials/workerd.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { ALL } from "../client/changing.ts";
import { Served } from "../client/served.ts";
import { openPage } from "../inspector/browser.ts";
import { tempDir } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { withNetwork } from "../support/network.ts";

async function bundle(entry: string, dir: string) {
  const flags = ["--minify", "--platform=browser", `--output=${dir}/${entry}.js`];
  await run([Deno.execPath(), "bundle", ...flags, `${entry}.ts`], { cwd: sourcePath("") });
  return `${dir}/${entry}.js`;
}

/** It runs in the page and in Bun, so it names nothing outside itself. */
async function useClient({ module, committee, servers }) {
  const { connect, verify } = await import(module);
  const client = await connect({ committee, servers, timeoutMs: 20_000 });
  const from = await client.length();
  const next = client.tail({ from }).next();
  const position = await client.submit("hello", { key: `${from}` });
  const { value: entry } = await next;
  const documents = [await client.proof(position), await client.toss(position)];
  const sealed = await client.open(await client.submit("secret", { sealed: true }));
  const length = await client.length();
  await client.close();
  return [
    [entry.data, sealed].map((it) => new TextDecoder().decode(it)),
    documents.map((it) => verify(committee, it, entry).position - from),
    length - from,
  ];
}
const USED = [["hello", "secret"], [0, 0], 2];

Deno.test("in Chromium a page on localhost uses the local network, and no other origin may", async () => {
  using dir = tempDir();
  const script = Deno.readTextFileSync(await bundle("http", dir.path));
  await using site = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) =>
      url.endsWith(".js")
        ? new Response(script, { headers: { "content-type": "text/javascript" } })
        : new Response("<body>", { headers: { "content-type": "text/html" } }),
  );
  const origin = `http://localhost:${site.addr.port}`;
  await using browser = await openPage(origin);
  const use = (committee, servers) =>
    browser.page.evaluate(useClient, { module: `${origin}/http.js`, committee, servers });

  await withNetwork({}, async (network) => {
    assert.deepEqual(await use(committeeText(network.committee), network.urls), USED);
  });

  // Seven members are more than the browser has connections to a host. A login needs a preflight.
  await using stage = new Served();
  const follower = (await stage.followerUrl([origin])).replace("//", "//me:secret@");
  await stage.changeFully({ add: 3 });
  assert.deepEqual(await use(stage.file, follower), USED);
  assert.deepEqual(browser.errors, []);
  await assert.rejects(use(stage.file, await stage.urlOf(0)), /among its "httpOrigins"/);
});

Deno.test("in Bun both imports work over HTTP, and follow a change", async () => {
  using dir = tempDir();
  await using stage = new Served();
  const servers = await Promise.all(range(5).map((number) => stage.urlOf(number)));
  await stage.changeFully({ add: 1, removed: [3] });
  for (const entry of ["http", "web"]) {
    const options = { module: await bundle(entry, dir.path), committee: stage.file, servers };
    const script = `console.log(JSON.stringify(await (${useClient})(${JSON.stringify(options)})))`;
    Deno.writeTextFileSync(`${dir.path}/use.mjs`, script);
    const output = await run([await obtainFromNpm("bun"), "use.mjs"], { cwd: dir.path });
    assert.deepEqual(JSON.parse(output), USED);
  }
});

Deno.test("in workerd a client is kept across requests, and across a change", async () => {
  using dir = tempDir();
  await using stage = new Served();
  const follower = await stage.followerUrl();
  const validators = await Promise.all(range(8).map((number) => stage.urlOf(number)));
  await using workerd = await Workerd.start({
    dir: dir.path,
    entry: sourcePath("tests/edge/client_worker.ts"),
    bindings: { COMMITTEE: stage.file, PLAIN: validators.join(" "), ORDERED: follower },
  });
  const call = async (path: string) => {
    const response = await fetch(`${workerd.url}/${path}`, { signal: AbortSignal.timeout(30_000) });
    const text = await response.text();
    assert(response.ok, `${path}: ${text}\n${workerd.child.lines.join("\n")}`);
    return JSON.parse(text);
  };
  const useAll = async () => {
    const from = await call("PLAIN/length");
    for (const kind of ["PLAIN", "ORDERED"]) await call(`${kind}/abandon`);
    const tails = ["PLAIN", "PLAIN", "ORDERED"].map((kind) => call(`${kind}/next/${from}`));
    assert.equal(await call("PLAIN/submit/first"), from);
    assert.deepEqual(await Promise.all(tails), ["first", "first", "first"]);
    const overlapping = range(8).map(async (i) => {
      const position = await call(`PLAIN/submit/${i}`);
      assert(await call("PLAIN/length") > position);
      return position - from - 1;
    });
    assert.deepEqual((await Promise.all(overlapping)).sort(), range(8));
    assert.deepEqual(await call("ORDERED/burst/500"), range(500).map((i) => from + 9 + i));
    assert.equal(new Set(await call("PLAIN/burst/2000")).size, 2000);
    assert.equal(await call(`ORDERED/prove/${from}`), from);
  };

  await useAll();
  const sealed = await call("PLAIN/seal/secret");
  await stage.changeFully(ALL);
  await useAll();
  assert.deepEqual(await call("PLAIN/members"), [4, 5, 6, 7]);
  // It is one client still, so it seals a repeat to the same bytes.
  assert.equal(await call("PLAIN/seal/secret"), sealed);
  assert.equal(await call(`PLAIN/open/${sealed}`), "secret");
  assert.deepEqual(workerd.child.lines.filter((it) => /different request|uncaught/i.test(it)), []);
  assert.equal(await call("PLAIN/close"), "closed");
});
