// The local network's controls. They are served by the process that runs the validators, so they
// outlive any of them, and a validator started alone has none.
import type { Logger } from "../../actors/ports.ts";
import type { Changes, Command, Overview, Process } from "../../inspector/model.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../../transport/timing/pause.ts";
import { httpUrlOf } from "../home/config.ts";
import { type Call, failureOf, HttpError, type Route } from "../http/router.ts";
import { type HttpServer, serveRoutes } from "../http/server.ts";
import { anyFreePort } from "../processes/free_ports.ts";
import type { LocalNetwork } from "../processes/local_network.ts";
import { Changer, conflict } from "./changer.ts";
import { Forker } from "./forker.ts";
import { type Resident, Roll } from "./roll.ts";
import { CONTROL_VARIABLE } from "./routes.ts";

const COMMANDS: readonly Command[] = ["stop", "restart", "fork"];
const FORK_TIMEOUT_MS = 30_000;
const ANSWER_TIMEOUT_MS = 3000;
const ERROR_SHOWN_MS = 15_000;
const RETRY_MS = 250;

async function fetchJson<T>(url: string, signal: AbortSignal, init?: RequestInit): Promise<T> {
  const response = await fetch(url, { ...init, signal });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

/** The network's own ports are not taken yet, so they look free. */
function portBeside({ urls, servers }: LocalNetwork): number {
  const planned = [...urls, ...servers.map(({ url }) => url)];
  while (true) {
    const port = anyFreePort();
    if (!planned.some((url) => url?.endsWith(`:${port}`))) return port;
  }
}

/** Only the network's own pages may use it, and a change adds to those. */
function routeFor(
  network: LocalNetwork,
  method: Route["method"],
  path: string,
  json: (call: Call) => unknown,
): Route {
  const origins = (): string[] =>
    network.urls.flatMap((url) => [url, url.replace("127.0.0.1", "localhost")]);
  return {
    method,
    path,
    get origins(): string[] {
      return origins();
    },
    async handle(call: Call): Promise<Response> {
      let response: Response;
      try {
        response = Response.json(await json(call), { headers: { "cache-control": "no-store" } });
      } catch (error) {
        // The page must be able to read why it is refused.
        const known = failureOf(error);
        if (!known) throw error;
        response = known;
      }
      const origin = call.header("origin") ?? "";
      if (origins().includes(origin)) response.headers.set("access-control-allow-origin", origin);
      return response;
    },
  };
}

export class Controls {
  readonly url: string;
  readonly #closing = new AbortController();
  readonly #server: Promise<HttpServer>;
  readonly #roll: Roll;
  readonly #changer: Changer;
  /** These three are by validator. */
  readonly #work = new Map<number, { command: Command; done: Promise<void> }>();
  readonly #errors = new Map<number, { text: string; atMs: number }>();
  /** The epoch in which each was last made to fork. */
  readonly #forkers = new Map<number, number>();

  /** Validators that start from now on point their pages here. */
  static async open(network: LocalNetwork, logger: Logger): Promise<Controls> {
    const controls = new Controls(network, logger);
    await controls.#server;
    Deno.env.set(CONTROL_VARIABLE, controls.url);
    return controls;
  }

  private constructor(readonly network: LocalNetwork, readonly logger: Logger) {
    const address = { httpHost: "127.0.0.1", httpPort: portBeside(network), httpNames: [] };
    this.#roll = new Roll(network);
    this.#changer = new Changer(network);
    const routes = [
      routeFor(network, "GET", "/processes", () => this.#processes()),
      routeFor(network, "GET", "/changes", () => this.#changer.changes),
      routeFor(network, "POST", "/add", () => this.#change()),
      routeFor(network, "GET", "/*", (call) => this.#view(call)),
      routeFor(network, "POST", "/*", (call) => this.#act(call)),
    ];
    this.#server = serveRoutes(routes, address, logger);
    this.url = httpUrlOf(address);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    Deno.env.delete(CONTROL_VARIABLE);
    this.#closing.abort();
    const server = await this.#server;
    await Promise.all([
      server.close(),
      this.#changer.work,
      ...[...this.#work.values()].map(({ done }) => done),
    ]);
  }

  #processes(): Process[] {
    for (const [index, { atMs }] of this.#errors) {
      if (performance.now() - atMs > ERROR_SHOWN_MS) this.#errors.delete(index);
    }
    return this.#roll.residents.map(({ home, ...resident }) => ({
      ...resident,
      running: this.network.isRunning(home),
      doing: this.#work.get(resident.validator)?.command,
      error: this.#errors.get(resident.validator)?.text,
    }));
  }

  /** Reads `<number>/<what>`. */
  #addressee({ rest }: Call): [Resident, string] {
    const [, number, what] = /^(\d{1,10})\/(.+)$/.exec(rest) ?? [];
    if (!what) throw new HttpError(404, "not-found", "there is no such route");
    const resident = this.#roll.residents.find(({ validator }) => validator === Number(number));
    if (resident) return [resident, what];
    throw new HttpError(404, "not-found", `this network has no home of validator ${number}`);
  }

  /** A stopped validator is no failure here, so the page gets an answer that says so. */
  #relay(url: string, signal: AbortSignal, init?: RequestInit): Promise<unknown> {
    return fetchJson(url, signal, init).catch((error) => ({
      error: error instanceof TypeError ? "the validator does not answer" : messageOf(error),
    }));
  }

  #view(call: Call): Promise<unknown> {
    const [{ url }, what] = this.#addressee(call);
    if (!/^inspector\/[a-z]+$/.test(what)) {
      throw new HttpError(404, "not-found", "there is no such view");
    }
    const limited = AbortSignal.any([call.signal, AbortSignal.timeout(ANSWER_TIMEOUT_MS)]);
    return this.#relay(`${url}/${what}${call.url.search}`, limited);
  }

  #act(call: Call): unknown {
    const [resident, what] = this.#addressee(call);
    if (what === "tx") return this.#submit(resident.url, call);
    if (what === "replace") return this.#change(resident.validator);
    const command = COMMANDS.find((it) => it === what);
    if (!command) throw new HttpError(404, "not-found", "there is no such control");
    return this.#begin(resident, command);
  }

  #change(replaced?: number): Changes {
    const [busy] = this.#work.keys();
    if (busy !== undefined) {
      throw conflict(`validator ${busy} is busy with a command; wait for its end`);
    }
    return this.#changer.begin(replaced);
  }

  async #submit(validator: string, { body: read, signal }: Call): Promise<unknown> {
    const body = await read(this.network.committee.maxTransactionBytes);
    return this.#relay(`${validator}/tx`, signal, { method: "POST", body: body as BodyInit });
  }

  #begin(resident: Resident, command: Command): Process[] {
    const index = resident.validator;
    if (!this.#work.has(index)) {
      this.#errors.delete(index);
      const done = this.#run(resident, command)
        .catch((error) =>
          void this.#errors.set(index, { text: messageOf(error), atMs: performance.now() })
        )
        .finally(() => this.#work.delete(index));
      this.#work.set(index, { command, done });
    }
    return this.#processes();
  }

  async #run(resident: Resident, command: Command): Promise<void> {
    if (command === "fork") return await this.#fork(resident);
    await this.network.stop(resident.home);
    if (command === "restart") await this.network.start(resident.home);
  }

  async #overviewOf({ url }: Resident): Promise<Overview | undefined> {
    const signal = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(ANSWER_TIMEOUT_MS)]);
    return await fetchJson<Overview>(`${url}/inspector/overview`, signal).catch(() => undefined);
  }

  /** More than f forkers in one epoch could split the log, or end it for good. */
  #enlist(index: number, { status: { epoch }, banned, f }: Overview): void {
    const enlisted = [...this.#forkers].filter(([, it]) => it === epoch).map(([forker]) => forker);
    if (new Set([...banned, ...enlisted, index]).size > f) {
      throw new Error(`no more may fork in this epoch: the committee tolerates ${f}`);
    }
    this.#forkers.set(index, epoch);
  }

  /** The validator stays stopped, as it would otherwise hurry the others past the epoch. */
  async #fork({ validator: index, home, role }: Resident): Promise<void> {
    const { network } = this;
    if (role !== "member") throw new Error("only a member can fork");
    if (this.#changer.work) throw new Error("a change is under way; wait for its end");
    if (network.committee.mode === "rbc") throw new Error("in rbc mode no fork enters the DAG");
    const witness = this.#roll.residents.find((it) =>
      it.role === "member" && it.home !== home && network.isRunning(it.home)
    );
    let seen = witness && await this.#overviewOf(witness);
    if (!witness || seen?.status.state !== "ordering") {
      throw new Error("the others must be ordering first");
    }
    this.#enlist(index, seen);
    await network.stop(home);
    await using forker = new Forker(network, network.homeOf(home), index, this.logger);
    const limit = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(FORK_TIMEOUT_MS)]);
    while (!seen.banned.includes(index)) {
      if (limit.aborted) throw new Error("nobody has noticed its fork; a quorum must be ordering");
      this.#enlist(index, seen);
      forker.lie(network.homeOf(witness.home), seen.status);
      await pause(RETRY_MS, limit);
      seen = await this.#overviewOf(witness) ?? seen;
    }
  }
}
