// The code under measurement: this working tree, or another commit's files. One harness drives both,
// and reaches them only through what every release keeps: commands, exports, subjects and routes.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { exists } from "../../host/home/json_file.ts";
import type { Client, ConnectOptions } from "../../transport/client/api.ts";

/** Where a validator's program is now, and where it was in release 0.1. */
const VALIDATOR_MAINS = ["host/processes/validator_main.ts", "host/validator_main.ts"];

export class Tree {
  constructor(readonly root: string) {}

  has(path: string): boolean {
    return exists(join(this.root, path));
  }

  get validatorMain(): string {
    const main = VALIDATOR_MAINS.find((path) => this.has(path));
    if (!main) throw new Error(`${this.root} has no ${VALIDATOR_MAINS.join(" or ")}`);
    return main;
  }

  /** The libraries that it pins, by the names under which it imports them. */
  get pins(): Record<string, string> {
    return JSON.parse(Deno.readTextFileSync(join(this.root, "deno.json"))).imports;
  }

  /** Runs one of its programs with its own libraries. */
  command(program: string, ...args: string[]): [string, ...string[]] {
    const flags = ["--quiet", "--no-prompt", "-A", `--config=${join(this.root, "deno.json")}`];
    return [Deno.execPath(), "run", ...flags, join(this.root, program), ...args];
  }

  /** Its client, in this process. */
  async connect(options: ConnectOptions): Promise<Client> {
    const { connect } = await import(pathToFileURL(join(this.root, "mod.ts")).href);
    return await connect(options);
  }
}
