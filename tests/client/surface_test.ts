// What users rely on must not change by accident. After a deliberate change, run this file with
// UPDATE_SURFACE=1 and commit the new tests/fixtures/surface.txt.
import assert from "node:assert/strict";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { program } from "../../scripts/main.ts";
import { run } from "../support/docs.ts";

const FIXTURE = sourcePath("tests/fixtures/surface.txt");
const ENTRIES = ["mod.ts", "web.ts", "http.ts", "edge.ts"];
const DECLARATION = /^(async function|function|class|interface|type|const|enum|namespace) /;
const MEMBER = /^ {2}(readonly |override |\w+\??(\(.*\)(:|$)|: ))/;

const doc = (...args: string[]) => run([Deno.execPath(), "doc", ...args], { cwd: sourcePath("") });

function commandLines(parent = program, path = "aleph"): string[] {
  return parent.commands.flatMap((command) => [
    `${path} ${command.name()} ${command.usage()}`,
    ...command.options.map(({ flags, mandatory, argChoices, defaultValue }) =>
      [`  ${flags}`, mandatory && "required", argChoices?.join("|"), JSON.stringify(defaultValue)]
        .filter(Boolean).join(" ")
    ),
    ...commandLines(command, `${path} ${command.name()}`),
  ]);
}

async function exportLines(entry: string): Promise<string[]> {
  const lines = (await doc(entry)).split("\n");
  return [`# ${entry}`, ...lines.filter((line) => DECLARATION.test(line) || MEMBER.test(line)), ""];
}

Deno.test("the exports, commands and flags are those on record", async () => {
  const exported = await Promise.all(ENTRIES.map(exportLines));
  const surface = [
    ...exported.flat(),
    "# commands",
    ...program.options.map(({ flags }) => `aleph ${flags}`),
    ...commandLines(),
    "",
  ].join("\n");
  if (Deno.env.get("UPDATE_SURFACE")) Deno.writeTextFileSync(FIXTURE, surface);
  const expected = Deno.readTextFileSync(FIXTURE);
  assert.deepEqual(surface.split("\n"), expected.split("\n"));
});

Deno.test("every export is documented, and names only exported types", async () => {
  await doc("--lint", ...ENTRIES);
});
