// Follows docs/operations.md on four hosts, then cuts the network. It needs root and iproute2, so it
// is a task of its own: `deno task test:hosts`.
import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { Child } from "../../host/processes/child.ts";
import { tempDir } from "../support/cli.ts";
import { pathWithAleph, run, samplesOf } from "../support/docs.ts";
import { waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";
import { Hosts } from "./namespaces.ts";

const ALL = [0, 1, 2, 3];
const steps = samplesOf("docs/operations.md", "sh");
const [keygen, join, compare, start, check, admit, admitKey, send, remove] = steps;
const own = Object.fromEntries(
  ["agree", "makeKeys", "join", "compare", "configure", "start", "letIn"]
    .map((name, i) => [name, steps[9 + i]]),
);
const [backUp, restore] = steps.slice(-2);
const NAMES = /\((.*)\)/.exec(own.agree)[1].split(" ");

/** `start` has a line for each process of a host, and `client` is a client's flags. */
async function fourHosts(t, held: AsyncDisposableStack, start: string, client: string) {
  assert.equal(steps.length, 19, "these tests run each step of the page, but that of retention");
  assert.equal(Deno.uid(), 0, "making network namespaces needs root");
  const dir = held.use(tempDir());
  const hosts = held.use(new Hosts(NAMES));
  await hosts.open();
  const env = { PATH: pathWithAleph(dir.path) };
  const folder = (host: number) => `${dir.path}/${host}`;
  const shell = (host: number, script: string) => [
    ...hosts.on(host),
    ...["bash", "-euo", "pipefail", "-c"],
    `cd '${folder(host)}'\n${own.agree.replace("I=0", `I=${host}`)}${script}`,
  ];
  // The namespaces share one host name.
  const sh = (host: number, script: string) =>
    run(shell(host, script.replace("$(hostname)", NAMES[host])), { env });
  const everywhere = (script: string) => Promise.all(ALL.map((host) => sh(host, script)));
  const get = (host: number, path: string) => sh(host, `curl -s 'http://127.0.0.1:7400${path}'`);
  const status = async (host: number) => JSON.parse(await get(host, "/status"));
  const until = async (claim: string, some: number[], test) => {
    for (const host of some) {
      await waitFor(`${host} ${claim}`, async () => test(await status(host)), 120_000);
    }
  };
  const submit = async (host: number, text: string) =>
    JSON.parse(await sh(host, `aleph submit ${client} '${text}'`)).position;
  const agreedLog = async (length: number) => {
    await until("orders all", ALL, (it) => it.state === "ordering" && it.length >= length);
    const logs = await Promise.all(ALL.map((host) => get(host, "/log")));
    assert.equal(new Set(logs).size, 1);
    const texts = logs[0].trim().split("\n").map((line) => atob(JSON.parse(line).data));
    assert.equal(texts.length, length);
    assert.equal(new Set(texts).size, length);
  };

  const running: Child[][] = [];
  const launch = (host: number) =>
    running[host] = start.trim().split("\n").map((line) =>
      new Child(shell(host, `exec ${line.replace(/ &$/, "")}`), { env, onLine() {} })
    );
  held.defer(async () => void await Promise.all(running.flat().map((it) => it.stop())));
  const stage = (name: string, body: () => Promise<void>) =>
    step(t, name, body).catch((error) => {
      console.error(running.flat().flatMap((child) => child.lines.slice(-12)).join("\n"));
      throw error;
    });

  const share = (from: number, name: string) => {
    for (const to of ALL.filter((host) => host !== from)) {
      cpSync(`${folder(from)}/${name}`, `${folder(to)}/${name}`, { recursive: true });
    }
  };
  for (const host of ALL) Deno.mkdirSync(folder(host));
  return {
    hosts,
    folder,
    sh,
    everywhere,
    status,
    until,
    submit,
    agreedLog,
    running,
    launch,
    stage,
    share,
  };
}

Deno.test("four operators who follow the manual order through partitions", async (t) => {
  await using held = new AsyncDisposableStack();
  const {
    hosts,
    folder,
    sh,
    everywhere,
    status,
    until,
    submit,
    agreedLog,
    running,
    launch,
    stage,
    share,
  } = await fourHosts(t, held, start, "--committee alice.json");

  await stage("three commands give one fingerprint, and a network that orders", async () => {
    await Promise.all(ALL.map((host) => sh(host, keygen.replace(NAMES[0], NAMES[host]))));
    for (const host of ALL) {
      cpSync(`${folder(host)}/home/public.json`, `${folder(0)}/${"abcd"[host]}.json`);
    }
    await sh(0, join);
    share(0, "committee.json");
    const prints = await everywhere(compare);
    assert.match(prints[0], /^fingerprint [0-9a-f]{64}$/m);
    assert.equal(new Set(prints).size, 1);
    ALL.forEach(launch);
    await everywhere(check);
  });

  await stage("a client is admitted while they run", async () => {
    const [, key] = /--key (\w+)/.exec(await sh(0, admit));
    await Promise.all([1, 2, 3].map((host) => sh(host, `KEY=${key}\n${admitKey}`)));
    share(0, "alice.json");
    await everywhere(send);
    await agreedLog(8);
  });

  await stage("with one cut off, ordering continues", async () => {
    await hosts.split([3]);
    await until("stalls", [3], (it) => it.state === "stalled");
    assert.equal(await submit(0, "three of four"), 8);
    assert.equal((await status(3)).length, 8);
  });

  await stage("two and two it halts, and once healed it resumes", async () => {
    await hosts.split([2, 3]);
    await until("stalls", [0, 1, 2], (it) => it.state === "stalled");
    await until("hears its partner", [3], (it) => it.peers.some(({ link }) => link === "up"));
    const waiting = Promise.all([submit(0, "left"), submit(2, "right")]);
    waiting.catch(() => {});
    // Both validators of a side hold its transaction only after the client has lost patience.
    await until("holds a transaction", ALL, (it) => it.queue.transactions > 0);
    for (const host of ALL) assert.ok((await status(host)).length <= 9);
    await hosts.split([]);
    assert.deepEqual((await waiting).sort((a, b) => a - b), [9, 10]);
    await agreedLog(11);
  });

  await stage("a host that lost everything comes back from its backup", async () => {
    await sh(1, `${backUp}mv backup.tgz ..`);
    await Promise.all(running[1].map((child) => child.stop()));
    rmSync(folder(1), { recursive: true });
    Deno.mkdirSync(folder(1));
    await sh(1, `mv ../backup.tgz .\n${restore}`);
    share(0, "alice.json");
    launch(1);
    await agreedLog(11);
    await hosts.split([0]);
    assert.equal(await submit(1, "needs the restored one"), 11);
    for (const host of ALL) assert.deepEqual((await status(host)).forkers, []);
  });

  await stage("a client that is removed stays out", async () => {
    await everywhere(remove);
    const refusal = () => sh(0, "aleph submit --committee alice.json late").catch(String);
    await waitFor("all refuse it", async () => /^Error[^]*Authorization/.test(await refusal()));
  });
});

Deno.test("four operators who bring their own servers order", async (t) => {
  await using held = new AsyncDisposableStack();
  const { folder, sh, everywhere, agreedLog, running, launch, stage, share } = await fourHosts(
    t,
    held,
    own.start,
    "--config client.json",
  );

  await stage("the ceremony gives one fingerprint, and secrets stay private", async () => {
    await everywhere(own.makeKeys);
    for (const host of ALL) share(host, `public/${host}`);
    await sh(0, own.join);
    share(0, "committee.json");
    const prints = await everywhere(own.compare);
    assert.match(prints[0], /^fingerprint [0-9a-f]{64}$/m);
    assert.equal(new Set(prints).size, 1);
    for (const name of ["home/keys.json", "home/own.nk", "client.nk", "nats.key"]) {
      assert.equal(Deno.statSync(`${folder(0)}/${name}`).mode & 0o077, 0, name);
    }
  });

  await stage("they order over TLS, without a dealer", async () => {
    await everywhere(own.configure);
    ALL.forEach(launch);
    await everywhere(check);
    await everywhere(own.letIn);
    await agreedLog(8);
    for (const [server] of running) assert.match(server.lines.join(), /TLS required/);
  });

  await stage("a client that expects another certificate stays out", async () => {
    await sh(
      0,
      `sed -E 's#public/0/#public/x/#; s#public/[1-3]/#public/0/#; s#/x/#/1/#' client.json >wrong.json`,
    );
    await assert.rejects(sh(0, "aleph submit --config wrong.json no"), /certificate/i);
  });
});
