// Changes of committee from the page in Chromium. With SHOTS=<folder> it leaves screenshots there.
import assert from "node:assert/strict";
import { freePorts } from "../../scripts/trials/ports.ts";
import { openPage } from "../inspector/browser.ts";
import { aleph, Cli, tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";

Deno.test("the inspector adds a validator and replaces one", async (t) => {
  using dir = tempDir();
  const port = freePorts(7);
  const url = `http://127.0.0.1:${port + 1}`;
  await using running = new AsyncDisposableStack();
  const flags = ["--dir", dir.path, "--http-port", port + 1, "--nats-port", port];
  const node = running.adopt(new Cli(["node", ...flags]), (it) => it.stop("SIGTERM"));
  await node.prints(/is ordering/);
  const { controlUrl } = await (await fetch(`${url}/inspector/overview`)).json();
  await using browser = await openPage(url);
  const { page } = browser;
  const shows = (selector, hasText?) => page.locator(selector, { hasText }).first().waitFor();
  const open = (tab) => page.click(`nav a[href="#${tab}"]`);
  const press = (label) => page.getByLabel(label, { exact: true }).click();
  const reads = (selector, text) =>
    waitFor(
      `${selector} reads ${text}`,
      async () => (await page.locator(selector).allTextContents()).join(" ") === text,
    );
  const send = async () => {
    await page.getByLabel("Transaction").fill("hello");
    await page.keyboard.press("Enter");
    await shows(".send .done", "Certified");
  };
  const refusalOf = async (path) => {
    const response = await fetch(`${controlUrl}/${path}`, {
      method: "POST",
      headers: { origin: url },
    });
    assert.equal(response.headers.get("access-control-allow-origin"), url);
    return `${response.status} ${(await response.json()).error}`;
  };
  const fits = async (name) => {
    const folder = Deno.env.get("SHOTS");
    for (const width of [380, 1440]) {
      await page.setViewportSize({ width, height: 900 });
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width);
      if (folder) await page.screenshot({ path: `${folder}/${name}-${width}.png`, fullPage: true });
    }
  };

  await step(t, "a newcomer is seen to join, and no second change begins meanwhile", async () => {
    await shows(".verdict", "Healthy");
    await press("Add a validator");
    await shows("[data-condition=joining]", "4");
    assert.match(await refusalOf("1/replace"), /^409 a change is under way/);
    assert.ok(await page.getByLabel("Replace validator 1").isDisabled());
    await fits("joining");
    await shows(".change", "Validator 4 has joined");
    await shows(".quorum", "5 of 5 take part, 4 needed");
    await reads(".ring text", "1 2 3 4 0");
  });

  await step(t, "the page outlives the validator that served it", async () => {
    await press("Replace validator 0");
    await shows(".change", "Validator 5 has replaced validator 0");
    await shows("[data-condition=retired]", "0");
    await reads(".ring text", "2 3 4 5 1");
    await reads(".choices button", "1 2 3 4 5");
    await press("View from validator 5");
    await shows(".verdict", "Healthy");
    await send();
    await reads(".dag .lane text", "v1 v2 v3 v4 v5");
    await shows(".send .journey a", "by 5");
    await fits("replaced");
    assert.match(await refusalOf("0/replace"), /^409 validator 0 is not a member/);
    assert.match(await refusalOf("9/stop"), /^404 .* validator 9/);
  });

  await step(t, "its charts can still be drawn", async () => {
    await open("actors");
    await page.click('button[data-chart="resharing"]');
    await page.waitForSelector('.active[data-state="resharing.change.none"]');
    await shows(".facts", "1, 2, 3, 4, 5");
    await fits("chart");
  });

  await step(t, "a newcomer's own page has the controls, and a fork goes by number", async () => {
    assert.deepEqual(browser.errors, []);
    await open("overview");
    await page.goto(await page.locator(".change a").getAttribute("href"));
    await press("Fork validator 4");
    await shows(".verdict.warn", "Validator 4 is shut out");
    await shows(".note.forker", "Validator 4 signed both");
    await reads(".dag .lane.forker text", "v4");
    await open("actors");
    await shows(".instances button", "5's alert on 4");
  });

  await step(t, "an operator's change is shown with whom it waits for", async () => {
    const change = async (home, line) => {
      const args = ["change", ...line.split(" "), "--home", `v${home}`];
      const { code, stdout, stderr } = await aleph(args, { cwd: dir.path });
      assert.equal(code, 0, stderr);
      return stdout;
    };
    const approve = (home) => change(home, "approve --yes change.json");
    Deno.writeTextFileSync(
      `${dir.path}/change.json`,
      await change(2, "propose --mode rbc --remove 4"),
    );
    await approve(2);
    await open("overview");
    await shows(".change [aria-current]", "Approval");
    await shows(".change", "1 of the 4 needed. It waits for validators 1, 3, 4, 5.");
    await fits("approving");
    await Promise.all([1, 3, 5].map(approve));
    await shows(".verdict .figure", /^rbcmode$/);
    await shows(".quorum", "4 of 4 take part, 3 needed");
    await shows("[data-condition=left]", "4");
    assert.ok(await page.getByLabel("Fork validator 5").isDisabled());
  });

  await step(t, "a change that too few could approve fails with the cause", async () => {
    for (const number of [1, 2]) {
      await press(`Stop validator ${number}`);
      await shows(`[aria-label="Start validator ${number}"]`);
    }
    await press("Add a validator");
    await shows(".note", "needs 3 of the members to run, and 2 do");
  });
});
