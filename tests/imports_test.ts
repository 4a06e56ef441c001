import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";

const ROOT = join(import.meta.dirname, "..");
/** Each may import only from those before it. */
const LAYERS = ["protocol", "actors", "transport", "host", "scripts"];

function sourcesIn(folder) {
  return readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.endsWith(".ts"))
    .map((name) => {
      const path = join(folder, name);
      const code = Deno.readTextFileSync(join(ROOT, path)).replace(
        /\/\*[^]*?\*\/|^\s*\/\/.*/gm,
        "",
      );
      return {
        path,
        code,
        imports: [...code.matchAll(/(?:from|import\(?)\s*"([^"]+)"/g)].map((match) => match[1]),
      };
    });
}

Deno.test("imports point one way: scripts, host, transport, actors, protocol", () => {
  for (const [level, layer] of LAYERS.entries()) {
    const sources = sourcesIn(layer);
    assert(sources.length > 5);
    for (const { path, imports } of sources) {
      for (const target of imports.filter((it) => it.startsWith("."))) {
        const [folder] = join(dirname(path), target).split("/");
        assert(folder !== "tests" && LAYERS.indexOf(folder) <= level, `${path} imports ${target}`);
        assert(level > 2 || LAYERS.includes(folder), `${path} imports ${target}`);
      }
    }
  }
});

Deno.test("the protocol and the actors get all I/O, time and randomness through ports", () => {
  const ambient =
    /\bDeno\.|\bprocess\.|\bDate\.now|\bnew Date|\bperformance\.|Math\.random|getRandomValues|(?<![.\w])(?:setInterval|fetch)\(|\bconsole\./;
  for (const { path, code, imports } of [...sourcesIn("protocol"), ...sourcesIn("actors")]) {
    assert.doesNotMatch(code, ambient, path);
    assert.deepEqual(
      imports.filter((it) => it.startsWith("node:") || it.startsWith("@nats-io")),
      [],
      path,
    );
  }
});

Deno.test("no file imports itself through others, not even for types", () => {
  const sources = [...LAYERS, "inspector"].flatMap(sourcesIn);
  const targets = new Map(sources.map(({ path, imports }) => [
    path,
    imports.filter((it) => it.startsWith(".")).map((it) => join(dirname(path), it)),
  ]));
  const cleared = new Set();
  function visit(path, trail) {
    assert(!trail.includes(path), [...trail.slice(trail.indexOf(path)), path].join(" → "));
    if (cleared.has(path)) return;
    for (const target of targets.get(path) ?? []) visit(target, [...trail, path]);
    cleared.add(path);
  }
  for (const path of targets.keys()) visit(path, []);
});

Deno.test("a chart's file says so, and sees the shared state through an input type alone", () => {
  const wholeState = /^actors\/(validator|epoch)\/state\.ts$/;
  const supervising = /^actors\/(start\.ts|validator\/|member\/epoch_)/;
  for (const { path, code, imports } of sourcesIn("actors")) {
    assert.equal(code.includes("createMachine("), path.endsWith("_chart.ts"), path);
    const whole = imports.filter((it) => wholeState.test(join(dirname(path), it)));
    if (!supervising.test(path)) assert.deepEqual(whole, [], path);
  }
});
