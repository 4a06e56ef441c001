// A validator's own NATS server: its configuration, its certificate and its process. This runs
// beside the validator's process, which may start no program and write none of these files.
import { join } from "node:path";
import type { Logger } from "../../actors/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import { configTextOf, type Seat } from "../../transport/nats/server_config.ts";
import { pause } from "../../transport/timing/pause.ts";
import { fingerprintOf } from "../home/committee_file.ts";
import { type Home, lockFolder, readIdentity } from "../home/home.ts";
import { makeFolder, writeTextFile } from "../home/json_file.ts";
import { publicNkeyOf, SERVER_FILE, type ServerSecrets } from "../home/server_file.ts";
import { createLogger } from "../io/logger.ts";
import { obtainNatsServer } from "../processes/debian.ts";
import { clientsStamp, readClients } from "./clients_file.ts";
import { ServerKeeper } from "./server_keeper.ts";

const LIFETIME_MS = 30 * 86_400_000;
const CHECK_MS = 250;
const RETRY_MS = 5000;

export interface OwnServerOptions {
  /** Of a certificate. It is renewed after a third of that. */
  readonly lifetimeMs?: number;
  readonly logger?: Logger;
}

export class OwnServer {
  readonly #closing = new AbortController();
  readonly #folder: string;
  readonly #number: number;
  readonly #seats: readonly Seat[];
  readonly #logger: Logger;
  readonly #lifetimeMs: number;
  #lock: Deno.FsFile | undefined;
  #keeper: ServerKeeper | undefined;
  #tending: Promise<void> | undefined;
  #issuedMs = -Infinity;
  #clientsStamp: string | undefined;

  /** It throws if the committee file misstates this validator. */
  constructor(
    readonly home: Home,
    readonly secrets: ServerSecrets,
    options: OwnServerOptions = {},
  ) {
    this.#folder = join(home.dir, "nats");
    if (/\p{Cc}/u.test(this.#folder)) throw new Error("the home's path holds a control character");
    this.#number = readIdentity(home).index;
    this.#seats = home.committee.members.map(({ nats, server }, number) => ({
      number,
      nats,
      nkey: number === this.#number ? publicNkeyOf(secrets.ownSeed) : server!.visitorKey,
    }));
    this.#logger = options.logger ?? createLogger(home.config, { validator: this.#number });
    this.#lifetimeMs = options.lifetimeMs ?? LIFETIME_MS;
  }

  /** Resolves once the server takes clients, or the signal aborts. Close it either way. */
  async start(signal?: AbortSignal): Promise<void> {
    const binary = await obtainNatsServer((news) => this.#logger("warn", news), signal);
    const file = join(this.home.dir, SERVER_FILE);
    if ((Deno.statSync(file).mode ?? 0) & 0o077) {
      this.#logger("warn", "others can read the keys; chmod 600 them", { file });
    }
    makeFolder(this.#folder, 0o700);
    this.#lock = await lockFolder(this.#folder);
    await this.#renewIfDue();
    this.#configureIfChanged();
    if (signal?.aborted) return;
    this.#logger("info", "runs its own NATS server", {
      address: this.secrets.nats,
      fingerprint: fingerprintOf(this.home.committee),
    });
    const keeper = this.#keeper = new ServerKeeper(binary, this.#path("conf"), this.#logger);
    const giveUp = (): void => void keeper.close();
    signal?.addEventListener("abort", giveUp);
    await keeper.start().finally(() => signal?.removeEventListener("abort", giveUp));
    this.#tending = Promise.all([
      this.#repeat("could not renew the certificate", () => this.#renewIfDue()),
      this.#repeat("keeps the clients that it read last", () => this.#configureIfChanged()),
    ]).then(() => {});
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#tending;
    await this.#keeper?.close();
    this.#lock?.close();
    this.#lock = undefined;
  }

  #path(ending: "conf" | "pem"): string {
    return join(this.#folder, `server.${ending}`);
  }

  async #repeat(failure: string, chore: () => void | Promise<void>): Promise<void> {
    const { signal } = this.#closing;
    let reported = "";
    while (!signal.aborted) {
      try {
        await chore();
        reported = "";
      } catch (error) {
        const cause = messageOf(error);
        if (cause !== reported) this.#logger("error", failure, { cause });
        reported = cause;
      }
      await pause(reported ? RETRY_MS : CHECK_MS, signal);
    }
  }

  /** By the wall clock, as peers judge it: a host may have slept, or had its clock set either way. */
  async #renewIfDue(): Promise<void> {
    const nowMs = Date.now();
    if (nowMs >= this.#issuedMs && nowMs < this.#issuedMs + this.#lifetimeMs / 3) return;
    const { issue } = await import("./certificates.ts");
    const host = new URL(this.secrets.nats).hostname.replace(/^\[|\]$/g, "");
    const pem = await issue(this.secrets, host, this.#lifetimeMs);
    writeTextFile(this.#path("pem"), pem, { secret: true, replace: true });
    this.#issuedMs = nowMs;
    this.#keeper?.reload();
    const expires = new Date(nowMs + this.#lifetimeMs).toISOString();
    this.#logger("info", "issued its server a certificate", { expires });
  }

  #configureIfChanged(): void {
    const stamp = clientsStamp(this.home.dir);
    if (stamp === this.#clientsStamp) return;
    // The server refuses a whole file that lists one key twice.
    const clientKeys = new Set(readClients(this.home.dir).map(({ key }) => key));
    for (const { nkey } of this.#seats) clientKeys.delete(nkey);
    const text = configTextOf(this.home.committee, this.#seats, {
      server: this.#number,
      clientKeys: [...clientKeys],
      storeDir: this.#folder,
      tls: { certFile: this.#path("pem"), keyFile: this.#path("pem") },
    });
    writeTextFile(this.#path("conf"), text, { secret: true, replace: true });
    this.#clientsStamp = stamp;
    this.#keeper?.reload();
    this.#logger("info", "configured its server", { clients: clientKeys.size });
  }
}
