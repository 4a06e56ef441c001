// Follows docs/operations.md on four hosts, cuts the network, and replaces the hosts. It needs root and iproute2, so it
// is a task of its own: `deno task test:hosts`.
import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { Child } from "../../host/processes/child.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { tempDir } from "../support/cli.ts";
import { pathWithAleph, run, stepsUnder } from "../support/docs.ts";
import { waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";
import { Hosts } from "./namespaces.ts";

const ALL = [0, 1, 2, 3];
const named = (heading: string, names: string) => {
  const [steps, keys] = [stepsUnder(heading), names.split(" ")];
  assert.equal(steps.length, keys.length, `these tests run each step of "${heading}"`);
  return Object.fromEntries(keys.map((name, i) => [name, steps[i]]));
};
const { keygen, join, compare, start, check, admit, admitKey, send, remove } = named(
  "Deploy on four hosts",
  "keygen join compare start check admit admitKey send remove",
);
const change = named(
  "Change the committee",
  "newest makeHome propose approve show awaitRetired renewClient cancel",
);
const own = named("Bring your own server", "agree makeKeys join compare configure start letIn add");
const { backUp, restore } = named("Backup and restore", "backUp restore");
const NAMES = [
  .../\((.*)\)/.exec(own.agree)[1].split(" "),
  ...["e", "f", "g", "client"].map((name) => `${name}.example`),
];

/** `start` has a line for each process of a host, and `client` is a client's flags. */
async function fourHosts(t, held: AsyncDisposableStack, start: string, client: string, spare = 0) {
  assert.equal(Deno.uid(), 0, "making network namespaces needs root");
  const dir = held.use(tempDir());
  const hosts = held.use(new Hosts(NAMES.slice(0, 4 + spare)));
  await hosts.open();
  const env = { PATH: pathWithAleph(dir.path), ALEPH_FEED: "true" };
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
  const agreedLog = async (length: number, some = ALL) => {
    await until("orders all", some, (it) => it.state === "ordering" && it.length >= length);
    const logs = await Promise.all(some.map((host) => get(host, "/log?limit=10000")));
    assert.equal(new Set(logs).size, 1);
    const texts = logs[0].trim().split("\n").map((line) => atob(JSON.parse(line).data));
    assert.equal(texts.length, length);
    assert.equal(new Set(texts).size, length);
  };

  const running: Child[][] = [];
  const launch = (host: number, lines = start) =>
    running[host] = lines.trim().split("\n").map((line) =>
      new Child(shell(host, `exec ${line.replace(/ &$/, "")}`), { env, onLine() {} })
    );
  held.defer(async () => void await Promise.all(running.flat().map((it) => it.stop())));
  const stage = (name: string, body: () => Promise<void>) =>
    step(t, name, body).catch((error) => {
      console.error(running.flat().flatMap((child) => child.lines.slice(-12)).join("\n"));
      throw error;
    });

  const share = (from: number, name: string, some = ALL, as = name) => {
    for (const to of some.filter((host) => host !== from || as !== name)) {
      cpSync(`${folder(from)}/${name}`, `${folder(to)}/${as}`, { recursive: true });
    }
  };
  for (const host of hosts.names.keys()) Deno.mkdirSync(folder(host));

  /** The manual's three commands. */
  const deploy = async () => {
    await Promise.all(ALL.map((host) => sh(host, keygen.replace(NAMES[0], NAMES[host]))));
    for (const host of ALL) share(host, "home/public.json", [0], `${"abcd"[host]}.json`);
    await sh(0, join);
    share(0, "committee.json");
    const prints = await everywhere(compare);
    assert.match(prints[0], /^fingerprint [0-9a-f]{64}$/m);
    assert.equal(new Set(prints).size, 1);
    for (const host of ALL) launch(host);
    await everywhere(check);
  };
  const admitAlice = async () => {
    const [, key] = /--key (\w+)/.exec(await sh(0, admit));
    await Promise.all([1, 2, 3].map((host) => sh(host, `KEY=${key}\n${admitKey}`)));
  };
  /** Each sees the same fingerprint, and says yes. */
  const approveBy = async (some: number[]) => {
    const prints = await Promise.all(some.map((host) => sh(host, `echo y | ${change.approve}`)));
    assert.equal(new Set(prints.map((it) => /^fingerprint \w{64}$/m.exec(it)[0])).size, 1);
  };
  const ordersAmong = (members: number[], some: number[]) =>
    until(
      `orders among ${members}`,
      some,
      (it) => it.state === "ordering" && `${it.members}` === `${members}`,
    );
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
    deploy,
    admitAlice,
    approveBy,
    ordersAmong,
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
    deploy,
    admitAlice,
  } = await fourHosts(t, held, start, "--committee alice.json");

  await stage("three commands give one fingerprint, and a network that orders", deploy);

  await stage("a client is admitted while they run", async () => {
    await admitAlice();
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

Deno.test("a destroyed host is replaced, and then the other three, under load", async (t) => {
  await using held = new AsyncDisposableStack();
  const it = await fourHosts(t, held, start, "--committee alice.json", 4);
  const { folder, sh, status, until, running, launch, stage, share, approveBy, ordersAmong } = it;
  const USER = 7;
  const deno = `'${Deno.execPath()}' run -qA`;
  const beacon = "http://127.0.0.1:7400/beacon";
  let chain, locked, load, follower;
  const timelock = async (host: number, step: string, text: string) => {
    const cd = `cd '${sourcePath("tests/support/drand_user")}'`;
    const args = `${step} ${beacon} ${chain.hash} ${chain.public_key} '${text}'`;
    return (await sh(host, `${cd}\n${deno} timelock.ts ${args}`)).trim().split("\n").at(-1);
  };
  /** The steps up to the proposal, by the operator of host 0. */
  const propose = async (newcomers: number[], flags: string) => {
    await sh(0, change.newest);
    share(0, "newest.json", newcomers);
    share(0, "home/clients.json", newcomers, "clients.json");
    await Promise.all(newcomers.map(async (host) => {
      await sh(host, change.makeHome.replace("e.example", NAMES[host]));
      share(host, "home/public.json", [0], `new-${host}.json`);
      launch(host);
    }));
    await until("waits", newcomers, (it) => /let it in once the change begins/.test(it.reason));
    const added = newcomers.map((host) => `new-${host}.json`).join(" ");
    await sh(0, change.propose.replace("e.json --remove 3", `${added} ${flags}`));
    share(0, "change.json", [1, 2, 3]);
  };

  await stage("four hosts order for a client, a publisher and a follower", async () => {
    // The namespaces have no way to the registry.
    await run([Deno.execPath(), "cache", "-q", "timelock.ts"], {
      cwd: sourcePath("tests/support/drand_user"),
    });
    await it.deploy();
    await it.admitAlice();
    share(0, "alice.json", [USER]);
    const program = `--config='${sourcePath("deno.json")}' '${sourcePath("tests/deploy/load.ts")}'`;
    [load, follower] = launch(
      USER,
      `${deno} ${program} alice.json 3 4 7\nenv -u ALEPH_FEED aleph follow --home reader --committee alice.json`,
    );
    chain = JSON.parse(await sh(0, `curl -s ${beacon}/info`));
    locked = await timelock(0, "lock", "from before");
    await until("is under load", [0], (it) => it.length > 10);
  });

  await stage("one is destroyed with its keys, and a newcomer takes its address", async () => {
    await Promise.all(running[3].map((child) => child.stop("SIGKILL")));
    await waitFor("its home is free", () => sh(3, "flock -n home flock -n home/nats echo free"));
    rmSync(folder(3), { recursive: true });
    Deno.mkdirSync(folder(3));
    await propose([3], "--remove 3");
    await approveBy([0]);
    assert.match(
      await sh(1, change.show),
      /approved by 0 \(1 of the 3 needed\)\n +waits for 1, 2, 3/,
    );
    await sh(0, change.cancel);
    await approveBy([0, 1, 2]);
    await ordersAmong([0, 1, 2, 4], ALL);
  });

  await stage("the other three are replaced at once, and retire", async () => {
    await propose([4, 5, 6], "--remove 0 1 2");
    await approveBy([0, 1, 3]);
    await ordersAmong([4, 5, 6, 7], [3, 4, 5, 6]);
    await Promise.all([0, 1, 2].map((host) => sh(host, change.awaitRetired)));
    for (const [node] of running.slice(0, 3)) {
      assert.equal(node.lines.filter((line) => /INFO +started validator/.test(line)).length, 1);
      assert.deepEqual(node.lines.filter((line) => /ERROR/.test(line)), []);
    }
    await Promise.all(running.slice(0, 3).flat().map((child) => child.stop()));
    await sh(4, change.newest);
    share(4, "newest.json", [USER]);
    await sh(USER, change.renewClient);
    await it.submit(USER, "with the renewed file");
  });

  await stage("the drand chain is the same, and a timelock from before opens", async () => {
    assert.deepEqual(JSON.parse(await sh(6, `curl -s ${beacon}/info`)), chain);
    assert.equal(await timelock(6, "open", locked), "from before");
  });

  await stage("all is ordered once, and neither feeds nor the follower have a gap", async () => {
    load.signal("SIGTERM");
    assert.equal(await load.exited, 0, load.lines.join("\n"));
    const { length, longestMs } = JSON.parse(Deno.readTextFileSync(`${folder(USER)}/load.json`));
    console.log(`${length} transactions; the client's longest took ${Math.round(longestMs)} ms`);
    await it.agreedLog(length, [3, 4, 5, 6]);
    const log = (host: number, port: number) =>
      sh(host, `curl -s 'http://127.0.0.1:${port}/log?limit=10000'`);
    const expected = await log(4, 7400);
    await waitFor("the follower has all", async () => await log(USER, 7500) === expected);
    assert.ok(follower.running);
    for (const host of [3, 4, 5, 6]) assert.deepEqual((await status(host)).forkers, []);
  });
});

Deno.test("four operators who bring their own servers order, and replace one", async (t) => {
  await using held = new AsyncDisposableStack();
  const it = await fourHosts(t, held, own.start, "--config client.json", 1);
  const { folder, sh, everywhere, agreedLog, running, launch, stage, share } = it;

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
    for (const host of ALL) launch(host);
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

  await stage("a newcomer replaces one, and no validator or server restarts", async () => {
    await sh(4, own.add + own.makeKeys);
    share(4, "public/4");
    for (const name of ["public", "committee.json"]) share(0, name, [4]);
    await sh(0, change.propose.replace("e.json", "public/4"));
    share(0, "change.json", [...ALL, 4]);
    await Promise.all([...ALL, 4].map((host) => sh(host, own.add + own.configure)));
    for (const [server] of running) server.signal("SIGHUP");
    launch(4);
    await it.approveBy([0, 1, 2]);
    await it.ordersAmong([0, 1, 2, 4], [0, 1, 2, 4]);
    await sh(3, change.awaitRetired);
    await Promise.all([...running[2], ...running[3]].map((child) => child.stop()));
    await sh(4, own.letIn);
    await agreedLog(9, [0, 1, 4]);
  });
});
