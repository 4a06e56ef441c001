// Shows that the simulator can fail: each mistake goes into a scratch copy of the source, where some
// seed must catch it. That same run must pass without the mistake. Arguments pick mistakes by name.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { runMain } from "../../host/processes/program.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { print } from "../cli/streams.ts";
import { KNOWN_MISTAKES, type Mistake } from "./known_mistakes.ts";

const MAX_SEEDS = 10_000;
const COPIED = ["deno.json", "deno.lock", "protocol", "actors", "transport", "host", "scripts"];
const IN_COPY = "--in-copy";

interface Catch {
  readonly seed: number;
  readonly failure: string;
}

async function hunt({ hunt: { run }, firstSeed, shows }: Mistake): Promise<void> {
  for (let seed = firstSeed; seed < firstSeed + MAX_SEEDS; seed++) {
    const failure = await run(seed);
    if (failure && shows.test(failure)) return print(JSON.stringify({ seed, failure }));
  }
}

async function huntInCopy({ name, edits }: Mistake): Promise<Catch | undefined> {
  const copy = Deno.makeTempDirSync();
  try {
    for (const name of COPIED) cpSync(sourcePath(name), join(copy, name), { recursive: true });
    for (const { file, right, wrong } of edits) {
      const parts = Deno.readTextFileSync(join(copy, file)).split(right);
      if (parts.length !== 2) throw new Error(`${file} no longer holds "${right}" exactly once`);
      Deno.writeTextFileSync(join(copy, file), parts.join(wrong));
    }
    const args = ["run", "-A", "scripts/sim/mistakes.ts", IN_COPY, name];
    const { success, stdout } = await new Deno.Command(Deno.execPath(), {
      args,
      cwd: copy,
      stderr: "inherit",
    }).output();
    if (!success) throw new Error(`${name}: the hunt itself failed`);
    return stdout.length > 0 ? JSON.parse(new TextDecoder().decode(stdout)) : undefined;
  } finally {
    Deno.removeSync(copy, { recursive: true });
  }
}

await runMain(async () => {
  const { args } = Deno;
  if (args[0] === IN_COPY) return await hunt(KNOWN_MISTAKES.find(({ name }) => name === args[1])!);
  const chosen = KNOWN_MISTAKES.filter(({ name }) =>
    args.length === 0 || args.some((part) => name.includes(part))
  );
  if (chosen.length === 0) throw new Error(`no mistake has "${args.join('" or "')}" in its name`);
  for (const mistake of chosen) {
    const { name, hunt: { kind, run } } = mistake;
    const caught = await huntInCopy(mistake);
    if (!caught) throw new Error(`${name}: not caught in ${MAX_SEEDS} seeds`);
    const failure = await run(caught.seed);
    if (failure) throw new Error(`seed ${caught.seed} fails without the mistake too: ${failure}`);
    print(`${name}: caught by ${kind} seed ${caught.seed}, ${caught.failure.split("\n")[0]}`);
  }
});
