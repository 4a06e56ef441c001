// A validator's process among hang-ups and logs that cannot be written.
import assert from "node:assert/strict";
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { statusOf } from "../../scripts/cli/requests.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { Cli, tempDir } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { waitFor, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

/** Repeats a call on a pipe until that would have to wait. */
function untilBlocked(call) {
  assert.throws(() => {
    while (true) call();
  }, { code: "EAGAIN" });
}

Deno.test("a validator's process", (t) =>
  withNetwork({ validators: 1, start: false }, async (network) => {
    const { urls: [url], options: { dir: cwd } } = network;
    const home = network.homeOf(0);
    const node = (shell) => new Cli(["node", "--home", home], { cwd, shell });
    const dropped = async () => {
      const text = await (await fetch(`${url}/metrics`)).text();
      return Number(/^aleph_dropped_log_lines_total (\d+)$/m.exec(text)[1]);
    };
    await network.open([]);

    await step(t, "SIGHUP makes it try its credentials, and ends nothing", async () => {
      await using cli = node('exec setsid "$@"');
      await network.ordering();
      await using tail = new Cli(["tail", "--home", home], { shell: 'exec nohup "$@"' });
      await network.post(0, "before");
      await tail.prints(/before/);
      tail.process.kill("SIGHUP");
      Deno.kill(-cli.process.pid, "SIGHUP");
      await cli.prints(/reloaded the credentials.* accepted=1 failed=0/);

      const path = `${home}/config.json`;
      const config = JSON.parse(Deno.readTextFileSync(path));
      const reloadWith = (nats) => {
        Deno.writeTextFileSync(path, JSON.stringify({ ...config, nats }));
        cli.process.kill("SIGHUP");
      };
      reloadWith({ "*": { nkeyFile: "gone.nk" } });
      await cli.prints(/ERROR could not reload.*gone.nk: no such file/);
      reloadWith({ "*": { tls: {} } });
      await cli.prints(/ERROR the reloaded credentials do not get in[^]*accepted=0 failed=1/);
      reloadWith({});
      await network.post(0, "after");
      await tail.prints(/after/);
      assert.equal(await cli.stop("SIGTERM"), 0);
    });

    await step(t, "on a full disk it drops its log's lines, and counts them", async () => {
      await using cli = node('exec "$@" >/dev/full 2>&1');
      await network.post(0, "full");
      await waitFor("it counts", dropped);
      assert.equal(await cli.stop("SIGTERM"), 0);
    });

    await step(t, "it orders and stops while nobody drains its log", async () => {
      await run(["mkfifo", "pipe"], { cwd });
      const pipe = openSync(`${cwd}/pipe`, constants.O_RDWR | constants.O_NONBLOCK);
      using _ = { [Symbol.dispose]: () => closeSync(pipe) };
      const fill = () => untilBlocked(() => writeSync(pipe, "\n"));
      fill();
      await using cli = node('exec "$@" 2>pipe');
      await network.post(0, "stuck");
      let log = "";
      const buffer = new Uint8Array(4096);
      await waitFor("the line comes after all", () => {
        untilBlocked(() => log += String.fromCharCode(...buffer.slice(0, readSync(pipe, buffer))));
        return log.includes("started");
      });
      fill();
      cli.process.kill("SIGHUP");
      await network.post(0, "stuck again");
      assert.equal(await cli.stop("SIGTERM"), 0);
      await assert.rejects(statusOf(url));
    });
  }));

Deno.test("a local network outlives SIGHUP, and asks no proxy for loopback", async () => {
  using dir = tempDir();
  const proxied = [];
  await using proxy = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    proxied.push(url);
    return new Response(null, { status: 502 });
  });
  const port = freePorts(2);
  const env = { http_proxy: `http://127.0.0.1:${proxy.addr.port}`, NO_PROXY: "", no_proxy: "" };
  const options = { cwd: dir.path, env };
  const flags = ["--validators", 1, "--http-port", port, "--nats-port", port + 1];
  await using node = new Cli(["node", ...flags], { ...options, shell: 'exec setsid "$@"' });
  await node.prints(/Starting/);
  // Also while its children start.
  await waitFor("it orders", () => {
    Deno.kill(-node.process.pid, "SIGHUP");
    return node.stdout.includes("is ordering");
  });
  await node.prints(/reloaded the credentials/);
  await using submit = new Cli(["submit", "hello"], options);
  assert.equal(await submit.exited, 0, submit.stderr);
  assert.deepEqual(proxied, []);
  assert.equal(await node.stop("SIGINT"), 0);
});
