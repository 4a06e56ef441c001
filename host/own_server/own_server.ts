// A validator's own NATS server: its configuration, its certificate and its process. This runs
// beside the validator's process, which may start no program and write none of these files.
import { join } from "node:path";
import type { Logger } from "../../actors/ports.ts";
import { equalBytes } from "../../protocol/bytes.ts";
import { allSeatsOf } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { publicKeysOf } from "../../protocol/keys.ts";
import { configTextOf, type Seat } from "../../transport/nats/server_config.ts";
import { pause } from "../../transport/timing/pause.ts";
import { fingerprintOf } from "../home/committee_file.ts";
import { findIdentity, type Home, KEYS_FILE, lockFolder } from "../home/home.ts";
import { makeFolder, writeTextFile } from "../home/json_file.ts";
import { readKeys } from "../home/keys_file.ts";
import {
  publicNkeyOf,
  publicServerOf,
  SERVER_FILE,
  type ServerSecrets,
} from "../home/server_file.ts";
import { VerifiedSeats } from "../home/verified_seats.ts";
import { createLogger } from "../io/logger.ts";
import { obtainNatsServer } from "../processes/debian.ts";
import { clientsStamp, readClients } from "./clients_file.ts";
import { ServerKeeper } from "./server_keeper.ts";

const LIFETIME_MS = 30 * 86_400_000;
const CHECK_MS = 100;
const RETRY_MS = 5000;

export interface OwnServerOptions {
  /** Of a certificate. It is renewed after a third of that. */
  readonly lifetimeMs?: number;
  readonly logger?: Logger;
}

export class OwnServer {
  readonly #closing = new AbortController();
  readonly #folder: string;
  readonly #signingKey: Uint8Array;
  readonly #seats: VerifiedSeats;
  readonly #logger: Logger;
  readonly #lifetimeMs: number;
  #binary = "";
  #lock: Deno.FsFile | undefined;
  /** The server, and the validator's number. It runs only while there is one. */
  #running: { readonly keeper: ServerKeeper; readonly number: number } | undefined;
  #tending: Promise<unknown> | undefined;
  #issuedMs = -Infinity;
  #clients: { readonly stamp: string; readonly keys: readonly string[] } | undefined;
  /** Differs whenever the configuration would. */
  #configured = "";

  /** It throws if the committee file misstates this validator. */
  constructor(
    readonly home: Home,
    readonly secrets: ServerSecrets,
    options: OwnServerOptions = {},
  ) {
    this.#folder = join(home.dir, "nats");
    if (/\p{Cc}/u.test(this.#folder)) throw new Error("the home's path holds a control character");
    const validator = findIdentity(home)?.index;
    this.#signingKey = publicKeysOf(readKeys(join(home.dir, KEYS_FILE)).keys).signingKey;
    this.#seats = new VerifiedSeats(home);
    this.#logger = options.logger ?? createLogger(home.config, { validator });
    this.#lifetimeMs = options.lifetimeMs ?? LIFETIME_MS;
  }

  /**
   * Resolves once the server takes clients, or is found to wait for a newcomer's number, or the signal
   * aborts. Close it either way.
   */
  async start(signal?: AbortSignal): Promise<void> {
    this.#binary = await obtainNatsServer((news) => this.#logger("warn", news), signal);
    const file = join(this.home.dir, SERVER_FILE);
    if ((Deno.statSync(file).mode ?? 0) & 0o077) {
      this.#logger("warn", "others can read the keys; chmod 600 them", { file });
    }
    makeFolder(this.#folder, 0o700);
    this.#lock = await lockFolder(this.#folder);
    await this.#renewIfDue();
    this.#readClientsIfChanged();
    if (signal?.aborted) return;
    const giveUp = (): void => void this.#running?.keeper.close();
    signal?.addEventListener("abort", giveUp);
    await this.#configureIfChanged().finally(() => signal?.removeEventListener("abort", giveUp));
    this.#tending = Promise.all([
      this.#repeat("could not renew the certificate", () => this.#renewIfDue()),
      this.#repeat("keeps the clients that it read last", () => this.#readClientsIfChanged()),
      this.#repeat("could not configure its server", () => this.#configureIfChanged()),
    ]);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([this.#running?.keeper.close(), this.#tending]);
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
    this.#running?.keeper.reload();
    const expires = new Date(nowMs + this.#lifetimeMs).toISOString();
    this.#logger("info", "issued its server a certificate", { expires });
  }

  #readClientsIfChanged(): void {
    const stamp = clientsStamp(this.home.dir);
    if (stamp === this.#clients?.stamp) return;
    this.#clients = { stamp, keys: readClients(this.home.dir).map(({ key }) => key) };
  }

  /** A handover moves no login, so the server is left alone just when most is going on. */
  async #configureIfChanged(): Promise<void> {
    const seats = this.#seats.read();
    const { number } =
      [...seats, ...allSeatsOf(this.#seats.committee)].find((seat) =>
        equalBytes(seat.signingKey, this.#signingKey)
      ) ?? {};
    const others = seats.flatMap((seat): Seat[] =>
      seat.server && seat.number !== number ? [{ ...seat, nkey: seat.server.visitorKey }] : []
    );
    const configured = [number, this.#clients?.stamp, ...others.map((it) => it.number + it.nkey)];
    if (configured.join() === this.#configured) return;
    // Another number means other accounts, and a reload cannot add those.
    if (this.#running && this.#running.number !== number) await this.#stop();
    if (number !== undefined && !this.#closing.signal.aborted) {
      this.#writeConfig(number, others);
      if (this.#running) this.#running.keeper.reload();
      else await this.#launch(number);
    }
    this.#configured = configured.join();
  }

  #writeConfig(number: number, others: readonly Seat[]): void {
    const own = {
      ...publicServerOf(this.secrets),
      number,
      nkey: publicNkeyOf(this.secrets.ownSeed),
    };
    // The server refuses a whole file that lists one key twice.
    const clientKeys = new Set(this.#clients?.keys);
    for (const { nkey } of [own, ...others]) clientKeys.delete(nkey);
    const text = configTextOf(this.#seats.committee, [own, ...others], {
      server: number,
      clientKeys: [...clientKeys],
      storeDir: this.#folder,
      tls: { certFile: this.#path("pem"), keyFile: this.#path("pem") },
    });
    writeTextFile(this.#path("conf"), text, { secret: true, replace: true });
    this.#logger("info", "configured its server", {
      clients: clientKeys.size,
      visitors: others.map((seat) => seat.number).join(),
    });
  }

  async #launch(number: number): Promise<void> {
    this.#logger("info", "runs its own NATS server", {
      address: this.secrets.nats,
      fingerprint: fingerprintOf(this.#seats.committee),
    });
    const keeper = new ServerKeeper(this.#binary, this.#path("conf"), this.#logger);
    this.#running = { keeper, number };
    await keeper.start().catch(async (error) => {
      await this.#stop();
      throw error;
    });
  }

  async #stop(): Promise<void> {
    await this.#running?.keeper.close();
    this.#running = undefined;
  }
}
