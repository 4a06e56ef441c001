import assert from "node:assert/strict";
import { join } from "node:path";
import { readConfig, writeConfig } from "../../host/home/config.ts";
import { KiB, MiB, range } from "../../protocol/bytes.ts";
import { anyStatusOf, request } from "../../scripts/cli/requests.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { withSecured } from "../deploy/secured.ts";
import { aleph, Cli, fails } from "../support/cli.ts";
import { waitFor, withNetwork } from "../support/network.ts";

const urlOf = (port) => `http://127.0.0.1:${port}`;

function reaches(port, test) {
  return waitFor(`the follower on ${port} passes ${test}`, async () => {
    const status = await anyStatusOf(urlOf(port));
    if (test(status)) return status;
    throw new Error(JSON.stringify(status));
  });
}

Deno.test("followers resume, prune, skip, feed, follow each other, and refill a validator", () =>
  withNetwork({ epochBytes: MiB, start: false }, async (network) => {
    Object.assign(network.options, { overrides: { retain: "2MiB" } });
    await network.open();
    const { dir } = network.options;
    const port = freePorts(3);
    const committee = join(dir, "committee.json");
    const follow = (
      i,
      ...flags
    ) => [
      "follow",
      "--home",
      join(dir, `f${i}`),
      "--committee",
      committee,
      "--http-port",
      port + i,
      ...flags,
    ];
    await using first = new Cli(follow(0, "--feed"));
    await network.post(0, "before");
    const { follower: name } = await reaches(
      port,
      (it) => it.state === "following" && it.certified === 1,
    );
    await first.stop("SIGKILL");
    await using archive = new Cli(["follow", "--home", join(dir, "f0")]);
    await using _chained = new Cli(
      follow(1, "--sources", urlOf(port), "--sources-only", "--retain", "2MiB"),
    );
    await archive.prints(/started/);
    await reaches(port + 1, (it) => it.certified === 1);

    const post = (to, body) => request(urlOf(to), "/tx", { method: "POST", body }).then(JSON.parse);
    assert.equal((await post(port + 1, "through two")).position, 1);
    for (const _ of range(30)) await post(port, "x".repeat(200 * KiB));
    await network.until("has pruned", (it) => it.first > 2);
    await using _late = new Cli(follow(2));
    await reaches(port + 1, (it) => it.certified === 32 && it.first > 2);
    assert.equal((await fetch(`${urlOf(port + 1)}/log`).then((it) => it.json())).code, "pruned");
    await reaches(
      port + 2,
      (it) => it.state === "following" && it.certified === 32 && it.first > 2,
    );
    assert.match(await request(urlOf(port + 2), "/metrics"), /^aleph_skips_total 1$/m);

    await network.stop(3);
    const home = network.homeOf(3);
    Deno.removeSync(join(home, "data"), { recursive: true });
    const { httpPort } = readConfig(join(home, "config.json"));
    writeConfig(join(home, "config.json"), { httpPort, sources: [urlOf(port)] }, true);
    Object.assign(network.options, { overrides: {} });
    await network.start(3);
    await network.until("is refilled", (it) => it.length === 32, [3]);
    assert.equal((await network.status(3)).first, 0);
    assert.equal(
      await request(network.urls[3], "/log?limit=3"),
      await request(urlOf(port), "/log?limit=3"),
    );

    assert.equal(
      await request(urlOf(port), "/committee"),
      await request(network.urls[0], "/committee"),
    );
    assert.equal(JSON.parse(await request(urlOf(port + 1), "/toss/31")).position, 31);
    await assert.rejects(request(urlOf(port), "/beacon/info"), /ask a validator/);
    const info = await (await network.connect()).request(
      `$JS.API.STREAM.INFO.aleph_dev_follower_${name}`,
    );
    assert.equal(info.json().state.messages, 32);

    const own = ["--home", join(dir, "f1")];
    assert.match((await aleph(["submit", ...own, "last"])).stdout, /32/);
    assert.match((await aleph(["status", ...own])).stdout, /follower \w+ {2}following/);
    await using tail = new Cli([
      "tail",
      "--url",
      urlOf(port),
      "--committee",
      committee,
      "--from",
      32,
    ]);
    await tail.prints(/32\tlast/);
    await fails(["follow", "--home", home], /is a validator's home/);
    await fails(["follow", ...own], /in use by another process/);
    assert.equal(await archive.stop("SIGTERM"), 0);
  }));

Deno.test("a client's key is all that a follower needs", () =>
  withSecured([0, 0, 0, 0], async ({ network, client }) => {
    const [home, port] = [join(network.options.dir, "f"), freePorts(1)];
    Deno.mkdirSync(home);
    Deno.writeTextFileSync(join(home, "nats.nk"), client);
    writeConfig(join(home, "config.json"), { nats: { "*": { nkeyFile: "nats.nk" } } });
    const committee = join(network.options.dir, "committee.json");
    await using follower = new Cli([
      "follow",
      "--home",
      home,
      "--committee",
      committee,
      "--http-port",
      port,
    ]);
    await follower.prints(/started/);
    await request(urlOf(port), "/tx", { method: "POST", body: "hello" });
    await reaches(port, (it) => it.state === "following" && it.certified === 1);
    follower.process.kill("SIGHUP");
    await follower.prints(/reloaded the credentials.*failed\W+0/);
    await request(urlOf(port), "/tx", { method: "POST", body: "again" });
    assert(!follower.stderr.includes(client));
  }));

Deno.test("a source's login is sent to it alone, and its redirects and floods are refused", () =>
  withNetwork({ start: false }, async ({ options: { dir } }) => {
    const asked = [];
    await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (it) => {
      const { pathname } = new URL(it.url);
      asked.push(`${pathname} ${it.headers.get("authorization")}`);
      return pathname === "/flood/client"
        ? new Response(new Uint8Array(2 * MiB))
        : new Response(null, { status: 307, headers: { location: "/elsewhere" } });
    });
    const [port, at] = [freePorts(1), `http://me:hunter2@127.0.0.1:${server.addr.port}`];
    const flags = ["follow", "--home", join(dir, "f"), "--committee", join(dir, "committee.json")];
    const refused = await aleph([...flags, "--sources", "http://me:hunter2/3@127.0.0.1"]);
    assert.match(refused.stderr, /must be like/);
    await using follower = new Cli(
      [...flags, "--http-port", port, "--sources-only"],
      { env: { ALEPH_SOURCES: `${at}/flood,${at}/moved` } },
    );
    const status = await reaches(port, (it) => /too long.*redirect/.test(it.reason));
    const metrics = await request(urlOf(port), "/metrics");
    assert.equal(await follower.stop("SIGTERM"), 0);
    const shown = [
      refused.stderr,
      follower.stdout,
      follower.stderr,
      JSON.stringify(status),
      metrics,
    ];
    assert.doesNotMatch(shown.join(), /hunter2/);
    assert.deepEqual(
      new Set(asked),
      new Set(["flood", "moved"].map((it) => `/${it}/client Basic ${btoa("me:hunter2")}`)),
    );
  }));
