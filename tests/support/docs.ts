// The code samples of the manual and of the library's JSDoc.
import { sourcePath } from "../../host/processes/validator_process.ts";

export function samplesOf(path: string, language: string): string[] {
  let text = Deno.readTextFileSync(sourcePath(path));
  if (path.endsWith(".ts")) text = text.replace(/^ \* ?/gm, "");
  return [...text.matchAll(RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\`$`, "gm"))].map((it) => it[1]);
}

/** The shell samples of the manual's page on operations, under one of its main headings. */
export function stepsUnder(heading: string): string[] {
  const text = Deno.readTextFileSync(sourcePath("docs/operations.md"));
  const section = text.split(/^## /m).find((it) => it.startsWith(`${heading}\n`));
  return [...section.matchAll(/^```sh\n([^]*?)^```$/gm)].map((it) => it[1]);
}

/** Writes an `aleph` that runs this checkout, and gives a PATH with it. */
export function pathWithAleph(dir: string): string {
  const command = [Deno.execPath(), "run", "-qA", `--config=${sourcePath("deno.json")}`]
    .concat(sourcePath("scripts/main.ts")).map((word) => `'${word}'`).join(" ");
  Deno.mkdirSync(`${dir}/bin`);
  Deno.writeTextFileSync(`${dir}/bin/aleph`, `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  return `${dir}/bin:${Deno.env.get("PATH")}`;
}

/** Runs a program to its end, and gives its output. It throws unless the program succeeds. */
export async function run(
  [program, ...args]: string[],
  { cwd, env, timeoutMs = 120_000 }: {
    cwd?: string;
    env?: Record<string, string>;
    timeoutMs?: number;
  } = {},
): Promise<string> {
  const child = new Deno.Command(program, {
    args,
    cwd,
    env: { NO_COLOR: "1", ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const timer = setTimeout(() => child.kill("SIGKILL"), timeoutMs);
  const { code, stdout, stderr } = await child.output().finally(() => clearTimeout(timer));
  const [output, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (code === 0) return output;
  throw new Error(`${[program, ...args].join(" ")}\nended with ${code}:\n${output}${errors}`);
}
