import { chromium } from "playwright-core";
import { findChromium } from "../../scripts/tasks/test_tools.ts";

const QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"];

/** A page in headless Chromium, with all that its console complained of. */
export async function openPage(url: string) {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: QUIET.map((name) => `--disable-${name}`),
  });
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
  const errors: string[] = [];
  const hosts = new Set<string>();
  page.setDefaultTimeout(60_000);
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  page.on("pageerror", (error) => errors.push(`${error.stack}`));
  page.on("request", (request) => hosts.add(new URL(request.url()).hostname));
  try {
    await page.goto(url);
  } catch (error) {
    await browser.close();
    throw error;
  }
  return { page, errors, hosts, [Symbol.asyncDispose]: () => browser.close() };
}
