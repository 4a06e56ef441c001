// Installs the committed package outside the checkout, and uses it. It needs an npm registry, so it
// is a task of its own: `deno task test:install`.
import assert from "node:assert/strict";
import { Child } from "../../host/processes/child.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { isPortFree } from "../../host/processes/free_ports.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { openPage } from "../inspector/browser.ts";
import { tempDir } from "../support/cli.ts";
import { run, samplesOf } from "../support/docs.ts";
import { waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";

const NPM_MS = 400_000;
const TYPED_PAGES = ["docs/client.md", "docs/replicate.md", "mod.ts", "transport/client/api.ts"];
const MISUSE = `import { startMemoryNetwork } from "aleph-actors/web";
// @ts-expect-error: a position is a number, which shows that the types are not \`any\`.
export const position: string = await startMemoryNetwork().client().submit("text");
`;

const NODE = `node-linux-${{ x86_64: "x64", aarch64: "arm64" }[Deno.build.arch]}`;
const MANAGERS = ["npm@12.2.3", "pnpm@10.34.10", `${NODE}@24.21.0`];
const TYPE_TOOLS = ["typescript@5.9.3", "@types/node@20"];
const [NPM_FROM_GIT, PNPM_FROM_GIT] = samplesOf("docs/client.md", "text")[0].split("\n");

function appIn(dir: string): string {
  Deno.mkdirSync(`${dir}/app`);
  Deno.writeTextFileSync(`${dir}/app/package.json`, '{"type": "module"}');
  return `${dir}/app`;
}

/** Runs a script as a user with today's package managers, and without Deno, would. */
async function asNewUser(dir: string, cwd: string, script: string): Promise<void> {
  const tools = `${dir}/tools`;
  await run(["npm", "install", "--no-audit", "--prefix", tools, ...MANAGERS], {
    cwd: dir,
    timeoutMs: NPM_MS,
  });
  const commit = (await run(["git", "rev-parse", "HEAD"], { cwd: sourcePath("") })).trim();
  const env = {
    PATH: `${tools}/node_modules/${NODE}/bin:${tools}/node_modules/.bin:/usr/bin:/bin`,
    URL: `git+file://${sourcePath("").slice(0, -1)}#${commit}`,
  };
  await run(["/bin/sh", "-ec", script], { cwd, env, timeoutMs: NPM_MS });
}

/** Each installs the package in `cwd`, and gives the tarball if it made one. */
const WAYS = {
  async "a tarball"(dir: string, cwd: string) {
    await run(["git", "clone", "--quiet", sourcePath(""), `${dir}/clone`]);
    await asNewUser(dir, `${dir}/clone`, "npm pack && mv aleph-actors-*.tgz ../package.tgz");
    await run(["npm", "install", "--no-audit", `${dir}/package.tgz`, ...TYPE_TOOLS], {
      cwd,
      timeoutMs: NPM_MS,
    });
    return `${dir}/package.tgz`;
  },
  "a git URL": (dir: string, cwd: string) =>
    asNewUser(dir, cwd, `${NPM_FROM_GIT} ${TYPE_TOOLS.join(" ")}`),
};

Deno.test("installed from a git URL by pnpm", async () => {
  using dir = tempDir();
  const cwd = appIn(dir.path);
  await asNewUser(dir.path, cwd, PNPM_FROM_GIT);
  assert.match(await run([`${cwd}/node_modules/.bin/aleph`, "--version"]), /^aleph-actors /);
  await run(["node", "--input-type=module", "-e", 'import { connect } from "aleph-actors"'], {
    cwd,
  });
});

for (const [name, install] of Object.entries(WAYS)) {
  Deno.test(`installed from ${name}`, async (t) => {
    using dir = tempDir();
    const cwd = appIn(dir.path);
    const tarball = await install(dir.path, cwd);

    const aleph = `${cwd}/node_modules/.bin/aleph`;
    const port = freePorts(5);
    const url = `http://127.0.0.1:${port + 1}`;
    const flags = [
      "--dir",
      `${cwd}/.aleph`,
      "--nats-port",
      `${port}`,
      "--http-port",
      `${port + 1}`,
    ];
    const node = new Child([aleph, "node", ...flags]);
    await using _ = { [Symbol.asyncDispose]: () => node.stop() };
    const isHealthy = async (url: string) => {
      const response = await fetch(`${url}/healthz`);
      await response.body?.cancel();
      return response.ok;
    };
    await waitFor("it orders", () => isHealthy(url), 180_000);
    const assertInspector = async (url: string) => {
      await using browser = await openPage(url);
      await browser.page.locator(".verdict", { hasText: "Healthy" }).waitFor({ timeout: 30_000 });
      assert.deepEqual(browser.errors, []);
    };

    await step(t, "aleph node runs the network with its inspector", async () => {
      assert.match(await run([aleph, "submit", "first"], { cwd }), /^\{"position":0,/);
      await assertInspector(url);
    });

    await step(t, "the client runs in Node, and the samples fit its types", async () => {
      const samples = [...TYPED_PAGES.flatMap((path) => samplesOf(path, "ts")), MISUSE];
      samples.forEach((sample, i) => Deno.writeTextFileSync(`${cwd}/${i}.ts`, sample));
      Deno.writeTextFileSync(`${cwd}/first.js`, samples.find((it) => it.includes("client.tail(")));
      assert.equal(await run(["node", "first.js"], { cwd }), "1 hello\n");
      const files = samples.map((_, i) => `${i}.ts`);
      await run(["npx", "tsc", "--noEmit", "--strict", "--module", "nodenext", ...files], { cwd });
    });

    await step(t, "a signal to the command stops all that it started", async () => {
      await node.stop();
      assert.equal(await node.exited, 0);
      assert.ok([0, 1, 2, 3, 4].every((i) => isPortFree(port + i)));
    });

    if (tarball) {
      await step(t, "it installs globally too", async () => {
        const prefix = `${dir.path}/global`;
        await run(["npm", "install", "--global", "--prefix", prefix, tarball], {
          cwd,
          timeoutMs: NPM_MS,
        });
        const show = [`${prefix}/bin/aleph`, "committee", "--show", ".aleph/committee.json"];
        assert.match(await run(show, { cwd }), /^fingerprint /m);
      });
    }

    await step(t, "in Deno, the package embeds a validator", async () => {
      const [nats, http] = [freePorts(), freePorts()];
      const plan = ["--validators", "1", "--nats", `127.0.0.1:${nats}`, "--http-port", `${http}`];
      await run([aleph, "init", "--dir", "one", ...plan], { cwd });
      Deno.writeTextFileSync(
        `${cwd}/embed.ts`,
        `import { startValidator } from "aleph-actors";
        await startValidator({ home: "${cwd}/one/v0" });`,
      );
      const server = new NatsProcess({
        binary: await obtainNatsServer(),
        port: nats,
        storeDir: `${cwd}/js`,
      });
      await server.start();
      await using _server = { [Symbol.asyncDispose]: () => server.stop() };
      const program = new Child([Deno.execPath(), "run", "-A", "--check", `${cwd}/embed.ts`]);
      await using _program = { [Symbol.asyncDispose]: () => program.stop() };
      // Without a dealer it orders only once its crypto worker has made the coin's keys.
      await waitFor("it orders", () => isHealthy(`http://127.0.0.1:${http}`));
      await assertInspector(`http://127.0.0.1:${http}`);
    });
  });
}
