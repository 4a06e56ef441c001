// The page in Chromium, on the local network as `node` runs it.
import assert from "node:assert/strict";
import { request } from "node:http";
import { allCharts } from "../../host/inspector/charts.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { Cli, tempDir } from "../support/cli.ts";
import { frontOf } from "../support/proxy.ts";
import { step } from "../support/step.ts";
import { openPage } from "./browser.ts";

const MARKUP = `<img src=x onerror="document.title='run'"><b>bold</b>`;

/** `fetch` will not send a Host of the caller's choice. */
function statusOfPost(url: string, headers: Record<string, string>): Promise<number> {
  return new Promise((resolve, reject) => {
    request(url, { method: "POST", headers, agent: false }, (response) => {
      response.resume().on("close", () => resolve(response.statusCode));
    }).on("error", reject).end();
  });
}

/** Runs in the page: pairs of texts in the chart that overlap, and texts that leave their box. */
function collisions() {
  const texts = [...document.querySelectorAll("svg.chart text")]
    .map((it) => ({
      text: it.textContent,
      box: it.getBBox(),
      frame: it.parentNode.firstChild.getBBox(),
    }));
  const overlap = (a, b) =>
    Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x) > 1 &&
    Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y) > 3;
  return texts.flatMap(({ text, box, frame }, i) => [
    ...box.x + box.width > frame.x + frame.width + 1 ? [text] : [],
    ...texts.slice(0, i).filter((it) => overlap(it.box, box)).map((it) => `${it.text} / ${text}`),
  ]);
}

Deno.test("the inspector in a browser", async (t) => {
  using dir = tempDir();
  const port = freePorts(5);
  const url = `http://127.0.0.1:${port}`;
  await using running = new AsyncDisposableStack();
  const flags = ["--dir", dir.path, "--http-port", port, "--nats-port", port + 4];
  // A source gives it a fetcher, whose chart is then shown. A validator serves as one.
  flags.push("--sources", `http://127.0.0.1:${port + 2}`);
  const node = running.adopt(new Cli(["node", ...flags]), (it) => it.stop("SIGTERM"));
  await node.prints(/is ordering/);
  await using browser = await openPage(url);
  const { page } = browser;
  const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  const open = (tab) => page.click(`nav a[href="#${tab}"]`);
  const press = (label) => page.getByLabel(label, { exact: true }).click();
  const send = async (text) => {
    await page.getByLabel("Transaction").fill(text);
    await page.keyboard.press("Enter");
  };

  await step(t, "a transaction reaches its position, and its markup stays text", async () => {
    await shows(".verdict", "Healthy");
    await shows(".legend", "one colour for each batch");
    await send(MARKUP);
    await shows(".journey .done", "Position 0");
    await shows(".journey .done", "Certified");
    assert.equal(await page.locator(".entries bdi").textContent(), MARKUP);
    await shows(".verdict .figure", /^2protocol$/);
    const { time } = await (await fetch(`${url}/log`)).json();
    for (const list of [".entries", ".journey"]) {
      assert.equal(Date.parse(await page.locator(`${list} time`).getAttribute("datetime")), time);
    }
    assert.equal(await page.locator(".entries img, .entries b").count(), 0);
    assert.equal(await page.title(), "Aleph inspector");
  });

  await step(t, "its unit is found in the DAG, and a head's votes are explained", async () => {
    await page.click(".journey a");
    await shows(".election", /Ordered in the batch of head \d/);
    await page.locator(".dag .head").first().click();
    await shows(".outcome", "Decided 1: the head of round 0");
    assert.ok(await page.locator(".dag .unit.vote-1").count() >= 4);
    await shows(".legend", "votes 1, for the selected unit");
  });

  await step(t, "setup is shown after it has ended", async () => {
    await open("setup");
    await shows(".matrix .chosen", "◆");
    await shows(".key", /^[0-9a-f]{192}$/);
    await shows(".setup-tab .legend", "coloured: the units that it has seen");
  });

  await step(t, "the Actors tab opens on a whole chart, and events stay in view", async () => {
    const isInView = async (selector) => {
      const { y, height } = await page.locator(selector).boundingBox();
      return y + height <= 720;
    };
    await page.setViewportSize({ width: 1280, height: 720 });
    await open("actors");
    await page.waitForSelector('svg[data-chart="mempool"]');
    assert.ok(await isInView("svg.chart") && await isInView(".history h2"));
    await page.click('[data-actor="voter"]');
    await page.waitForSelector('svg[data-chart="voter"]');
    assert.ok(await isInView(".history h2"));
    await page.setViewportSize({ width: 1440, height: 900 });
  });

  await step(t, "another site's page can neither send nor control", async () => {
    const { controlUrl } = await (await fetch(`${url}/inspector/overview`)).json();
    for (
      const target of [
        `${url}/tx`,
        `${controlUrl}/1/tx`,
        ...["1/stop", "1/replace", "add"].map((it) => `${controlUrl}/${it}`),
      ]
    ) {
      assert.equal(await statusOfPost(target, { origin: "http://other.example" }), 403);
      assert.equal(await statusOfPost(target, { origin: "null" }), 403);
      assert.equal(await statusOfPost(target, { host: "other.example" }), 403);
    }
    const read = await fetch(`${controlUrl}/processes`, {
      headers: { origin: "http://other.example" },
    });
    assert.equal(read.headers.get("access-control-allow-origin"), null);
    assert.ok((await read.json()).every(({ running, doing }) => running && !doing));
  });

  await step(
    t,
    "a stopped validator is shown as the cause, though it served the page",
    async () => {
      await open("overview");
      await press("Stop validator 0");
      await shows(".verdict.warn", "Validator 0 is silent");
      await press("Stop validator 2");
      await shows(".verdict.bad", /no quorum.*Validators 0 and 2 are silent/);
      await send("waits for a quorum");
      await shows(".plot", /Queue\s*1 transaction waiting/);
      await page.locator(".plot", { hasText: /Latency\s*– nothing/ }).waitFor({ timeout: 30_000 });
    },
  );

  await step(t, "a chart's active state changes", async () => {
    await open("actors");
    await page.click('[data-actor="mempool"]');
    await page.waitForSelector('.active[data-state="mempool.forwarding.watching"]');
    await open("overview");
    await press("View from validator 0");
    await shows(".verdict", "Validator 0 is stopped");
    await page.locator(".verdict").getByLabel("Start validator 0").click();
    await press("View from validator 1");
    await press("Start validator 2");
    await open("actors");
    await page.click('[data-actor="mempool"]');
    await page.waitForSelector('.active[data-state="mempool.forwarding.empty"]');
    await shows(".events", "watching → empty");
  });

  await step(t, "a forker is caught, and a second one is refused", async () => {
    await open("overview");
    await shows(".verdict", "Healthy");
    await press("Fork validator 3");
    await shows(".verdict.warn", "Validator 3 is shut out");
    await press("Fork validator 2");
    await shows(".note", "the committee tolerates 1");
    await page.click(".note.forker a");
    await page.waitForSelector(".whole .dag .fork");
  });

  await step(t, "an alert's broadcast can be stepped through", async () => {
    await (await fetch(`http://127.0.0.1:${port + 1}/toss/0`)).json();
    await open("actors");
    await page.locator(".instances button", { hasText: "1's alert on 3" }).click();
    await shows(".step", "Step 1 of");
    await page.waitForSelector('.active[data-state="rbc.running"]');
    await page.click("text=Next →");
    await shows(".step", "Step 2 of");
  });

  await step(t, "every chart is laid out with no labels colliding", async () => {
    // The keeper is a follower's, and that has no inspector.
    for (const chart of allCharts().map(({ root }) => root.id).filter((id) => id !== "keeper")) {
      await page.locator(`button[data-chart="${chart}"]`).first().click();
      await page.waitForSelector(`svg[data-chart="${chart}"]`);
      assert.deepEqual(await page.evaluate(collisions), [], chart);
    }
  });

  await step(t, "no tab is wider than a phone", async () => {
    await page.setViewportSize({ width: 380, height: 700 });
    for (const tab of ["overview", "dag", "actors", "setup"]) {
      await open(tab);
      await page.waitForSelector(`.${tab}-tab .card`);
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 380, tab);
    }
  });

  await step(t, "the console has no errors, and nothing came from elsewhere", () => {
    assert.deepEqual(browser.errors, []);
    assert.deepEqual([...browser.hosts].filter(Boolean), ["127.0.0.1"]);
  });

  await step(t, "it works behind a proxy that adds a prefix and a login", async () => {
    await using front = frontOf(`http://127.0.0.1:${port + 1}`, "ann:pw");
    await page.goto(`http://ann:pw@127.0.0.1:${front.addr.port}/aleph/#actors`);
    await page.waitForSelector("svg.chart");
    await page.goto("about:blank");
  });
});
