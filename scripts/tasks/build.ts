// Writes the library as JavaScript with its types, to dist/ or a given folder. Neither Node nor Deno
// runs TypeScript that it finds under node_modules.
import { readdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { runMain } from "../../host/processes/program.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";

const TSC = "npm:typescript@5.9.3/tsc";
/** The files that declare the public types. They import only one another. */
const TYPED = [
  "mod.ts",
  "web.ts",
  "http.ts",
  "edge.ts",
  "host/edge/api.ts",
  "host/validator/embed.ts",
  "transport/client/api.ts",
  "transport/client/errors.ts",
  "transport/documents/types.ts",
  "transport/nats/access.ts",
  "transport/replica/api.ts",
];
const DIST = resolve(Deno.args[0] ?? sourcePath("dist"));
/** Two folders deep, as the inspector's server is, so that it finds its page by the same path. */
const LIBRARY = join(DIST, "lib");
const TYPES = join(DIST, "types");
/** The NATS packages are CommonJS, and `require` the runtime's own modules. */
const REQUIRE = `import { createRequire as createOwnRequire } from "node:module";
const require = createOwnRequire(import.meta.url);
`;

async function deno(...args: string[]): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  const [output, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (!success) throw new Error(`deno ${args[0]} failed:\n${output}${errors}`);
  return output!;
}

function rewrite(folder: string, ending: string, change: (text: string) => string): void {
  for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" })) {
    const path = join(folder, name);
    if (name.endsWith(ending)) Deno.writeTextFileSync(path, change(Deno.readTextFileSync(path)));
  }
}

async function bundle(): Promise<void> {
  const common = ["bundle", "--minify", "--keep-names"];
  await deno(
    ...common,
    "--code-splitting",
    `--outdir=${LIBRARY}`,
    "mod.ts",
    "host/crypto/bls_worker.ts",
  );
  rewrite(
    LIBRARY,
    ".js",
    (text) => REQUIRE + text.replaceAll("./bls_worker.ts", "./host/crypto/bls_worker.js"),
  );
  await deno(...common, "--platform=browser", `--output=${DIST}/web.js`, "web.ts");
  // Keeping the names would add a twelfth to it.
  await deno("bundle", "--minify", "--platform=browser", `--output=${DIST}/http.js`, "http.ts");
  await deno(
    ...common,
    "--platform=browser",
    "--external=node:*",
    `--output=${DIST}/edge.js`,
    "edge.ts",
  );
}

async function declare(): Promise<void> {
  await deno(
    ...["run", "--allow-all", "--no-config", "--no-lock", "--node-modules-dir=none", TSC, ...TYPED],
    ...["--declaration", "--emitDeclarationOnly", "--isolatedDeclarations", "--noCheck"],
    ...["--noResolve", "--strict", "--target", "esnext", "--outDir", TYPES],
  );
  rewrite(TYPES, ".d.ts", (text) => text.replaceAll('.ts";', '.js";'));
}

/** The bundles hold other people's code, whose licences must travel with it. */
async function collectLicences(): Promise<void> {
  const { npmPackages } = JSON.parse(await deno("info", "--json", "mod.ts"));
  const notices = Object.entries<{ localPath: string }>(npmPackages).map(
    ([name, { localPath }]) => {
      const files = readdirSync(localPath).filter((file) => /^(licen[cs]e|notice)/i.test(file));
      const { license } = JSON.parse(Deno.readTextFileSync(join(localPath, "package.json")));
      const texts = files.map((file) => Deno.readTextFileSync(join(localPath, file)));
      return [`===== ${name} (${license})`, ...texts].join("\n\n");
    },
  );
  Deno.writeTextFileSync(join(DIST, "LICENSES.txt"), notices.join("\n\n"));
}

await runMain(async () => {
  Deno.chdir(sourcePath(""));
  for (const folder of [LIBRARY, TYPES]) rmSync(folder, { recursive: true, force: true });
  await bundle();
  await declare();
  await collectLicences();
});
