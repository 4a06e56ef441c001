// Runs one worker in workerd, which listens on loopback and can reach nothing else.
import { join } from "node:path";
import { Child } from "../../host/processes/child.ts";
import { run } from "../../host/processes/debian.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { obtainFromNpm } from "../tasks/npm_tools.ts";
import { freePorts } from "./ports.ts";

const COMPATIBILITY_DATE = "2026-12-01";
const START_TIMEOUT_MS = 30_000;

export interface WorkerdOptions {
  /** Takes the bundle, the configuration and the objects' storage. */
  readonly dir: string;
  /** The worker's module. It is bundled with what it imports. */
  readonly entry: string;
  /** Text bindings. They go through the environment, as secrets do. */
  readonly bindings?: Readonly<Record<string, string>>;
  /** The class of each Durable Object binding. */
  readonly objects?: Readonly<Record<string, string>>;
  /** A file to use in place of the configuration that `bindings` and `objects` would make. */
  readonly config?: string;
  readonly port?: number;
  /** More arguments for `workerd serve`. */
  readonly args?: readonly string[];
}

function configOf({ bindings = {}, objects = {} }: WorkerdOptions): string {
  const classes = Object.values(objects);
  const bound = [
    ...Object.keys(bindings).map((name) => `(name = "${name}", fromEnvironment = "${name}")`),
    ...Object.entries(objects).map(([name, it]) =>
      `(name = "${name}", durableObjectNamespace = "${it}")`
    ),
  ];
  const spaces = classes.map((it) =>
    `(className = "${it}", uniqueKey = "${it}", enableSql = true)`
  );
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "${COMPATIBILITY_DATE}",
      bindings = [${bound.join(", ")}],
      durableObjectNamespaces = [${spaces.join(", ")}],
      durableObjectStorage = (localDisk = "storage"),
    )),
    (name = "storage", disk = (writable = true)),
    (name = "internet", network = (allow = ["127.0.0.0/8", "::1/128"])),
  ],
  sockets = [(name = "http", http = (), service = "main")],
);
`;
}

export class Workerd {
  readonly #options: WorkerdOptions;
  readonly #port: number;
  readonly url: string;
  /** The latest process. Its `lines` hold what the worker has logged. */
  child!: Child;

  private constructor(options: WorkerdOptions) {
    this.#options = options;
    this.#port = options.port ?? freePorts();
    this.url = `http://127.0.0.1:${this.#port}`;
  }

  /** Resolves once it listens. It is for `await using`. */
  static async start(options: WorkerdOptions): Promise<Workerd> {
    const { dir, entry, config } = options;
    const workerd = new Workerd(options);
    Deno.mkdirSync(join(dir, "storage"), { recursive: true });
    Deno.writeTextFileSync(
      join(dir, "config.capnp"),
      config ? Deno.readTextFileSync(config) : configOf(options),
    );
    await run(
      sourcePath(""),
      undefined,
      Deno.execPath(),
      ...["bundle", "--platform=browser", "--external=cloudflare:*", "--external=node:*"],
      ...[`--output=${join(dir, "worker.js")}`, entry],
    );
    await workerd.resume();
    return workerd;
  }

  /** Starts a process on the same port and storage. */
  async resume(): Promise<void> {
    const { dir, bindings, args = [] } = this.#options;
    const serve = [await obtainFromNpm("workerd"), "serve", join(dir, "config.capnp"), ...args];
    // The worker's `console.log` goes to standard output, which `Child` does not keep.
    this.child = new Child([
      ...["/bin/sh", "-c", 'exec "$@" >&2', "sh", ...serve, "--verbose"],
      `--socket-addr=http=127.0.0.1:${this.#port}`,
      `--directory-path=storage=${join(dir, "storage")}`,
    ], { env: { ...bindings }, onLine: () => {} });
    const deadline = Date.now() + START_TIMEOUT_MS;
    while (this.child.running && Date.now() < deadline) {
      try {
        return (await Deno.connect({ hostname: "127.0.0.1", port: this.#port })).close();
      } catch {
        await new Promise((resolve) => setTimeout(resolve, 25));
      }
    }
    await this.kill();
    throw new Error(`workerd did not start:\n${this.child.lines.join("\n")}`);
  }

  kill(): Promise<void> {
    return this.child.stop("SIGKILL");
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.kill();
  }
}
