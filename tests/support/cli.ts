// Runs the commands as a user would.
import assert from "node:assert/strict";
import { denoRun, sourcePath } from "../../host/processes/validator_process.ts";
import { waitFor } from "./network.ts";

export interface RunOptions {
  readonly input?: string | Uint8Array;
  readonly env?: Record<string, string>;
  readonly cwd?: string;
  /** A bash script in which `"$@"` is the command, for pipes, redirections and limits. */
  readonly shell?: string;
  /** Another release's `aleph`. */
  readonly program?: readonly string[];
}

/** A command that is running. Disposing of it kills it. */
export class Cli {
  stdout = "";
  stderr = "";
  readonly process: Deno.ChildProcess;
  readonly exited: Promise<number>;

  constructor(
    args: readonly (string | number)[],
    { input = "", env, cwd, shell, program }: RunOptions = {},
  ) {
    program ??= [...denoRun(), "-A", sourcePath("scripts/main.ts")];
    const command = [...program, ...args.map(String)];
    if (shell) command.unshift("bash", "-o", "pipefail", "-c", shell, "bash");
    this.process = new Deno.Command(command[0], {
      args: command.slice(1),
      env: { NO_COLOR: "1", ...env },
      cwd,
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const read = async (name: "stdout" | "stderr") => {
      for await (const text of this.process[name].pipeThrough(new TextDecoderStream())) {
        this[name] += text;
      }
    };
    const fed = new Blob([input as BlobPart]).stream().pipeTo(this.process.stdin).catch(() => {});
    this.exited = Promise.all([this.process.status, read("stdout"), read("stderr"), fed])
      .then(([{ code }]) => code);
  }

  async prints(pattern: RegExp): Promise<void> {
    await waitFor(`it prints ${pattern}`, () => {
      if (pattern.test(this.stdout + this.stderr)) return true;
      throw new Error(this.stdout + this.stderr);
    });
  }

  stop(signal: Deno.Signal): Promise<number> {
    try {
      this.process.kill(signal);
    } catch {
      // It has ended.
    }
    return this.exited;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop("SIGKILL");
  }
}

/** Runs a command to its end. */
export async function aleph(args: readonly (string | number)[], options?: RunOptions) {
  const cli = new Cli(args, options);
  const timer = setTimeout(() => cli.stop("SIGKILL"), 60_000);
  const code = await cli.exited;
  clearTimeout(timer);
  return { code, stdout: cli.stdout, stderr: cli.stderr };
}

/** Runs a command that must fail for this cause, and gives what it printed. */
export async function fails(args, cause: RegExp, options?: RunOptions) {
  const outcome = await aleph(args, options);
  assert.match(outcome.stderr, cause);
  assert.equal(outcome.code, 1);
  return outcome;
}

/** A temporary folder, for `using`. */
export function tempDir(): { path: string } & Disposable {
  const path = Deno.makeTempDirSync({ prefix: "aleph-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
