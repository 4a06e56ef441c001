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
