// The local network's controls. They are served by the process that runs the validators, so they
// outlive any of them, and a validator started alone has none.
import type { Logger } from "../../actors/ports.ts";
import type { Command, Overview, Process } from "../../inspector/model.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../../transport/timing/pause.ts";
import { httpUrlOf } from "../home/config.ts";
import { type Call, HttpError, type Route } from "../http/router.ts";
import { type HttpServer, serveRoutes } from "../http/server.ts";
import { anyFreePort } from "../processes/free_ports.ts";
import type { LocalNetwork } from "../processes/local_network.ts";
import { Forker } from "./forker.ts";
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

export class Controls {
  readonly url: string;
  readonly #closing = new AbortController();
  readonly #server: Promise<HttpServer>;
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
    const origins = network.urls.flatMap((url) => [url, url.replace("127.0.0.1", "localhost")]);
    const route = (
      method: Route["method"],
      path: string,
      json: (call: Call) => unknown,
    ): Route => ({
      method,
      path,
      origins,
      async handle(call: Call): Promise<Response> {
        const origin = call.header("origin") ?? "";
        const headers = new Headers({ "cache-control": "no-store" });
        if (origins.includes(origin)) headers.set("access-control-allow-origin", origin);
        return Response.json(await json(call), { headers });
      },
    });
    const routes = [
      route("GET", "/processes", () => this.#processes()),
      ...network.urls.flatMap((url, index) => [
        route("GET", `/${index}/inspector/*`, (call) => this.#view(url, call)),
        route("POST", `/${index}/tx`, (call) => this.#submit(url, call)),
        ...COMMANDS.map((it) => route("POST", `/${index}/${it}`, () => this.#begin(index, it))),
      ]),
    ];
    this.#server = serveRoutes(routes, address, logger);
    this.url = httpUrlOf(address);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    Deno.env.delete(CONTROL_VARIABLE);
    this.#closing.abort();
    const server = await this.#server;
    await Promise.all([server.close(), ...[...this.#work.values()].map(({ done }) => done)]);
  }

  #processes(): Process[] {
    for (const [index, { atMs }] of this.#errors) {
      if (performance.now() - atMs > ERROR_SHOWN_MS) this.#errors.delete(index);
    }
    return this.network.urls.map((_, index) => ({
      running: this.network.isRunning(index),
      doing: this.#work.get(index)?.command,
      error: this.#errors.get(index)?.text,
    }));
  }

  /** A stopped validator is no failure here, so the page gets an answer that says so. */
  #relay(url: string, signal: AbortSignal, init?: RequestInit): Promise<unknown> {
    return fetchJson(url, signal, init).catch((error) => ({
      error: error instanceof TypeError ? "the validator does not answer" : messageOf(error),
    }));
  }

  #view(validator: string, { rest, url, signal }: Call): Promise<unknown> {
    if (!/^[a-z]+$/.test(rest)) throw new HttpError(404, "not-found", "there is no such view");
    const limited = AbortSignal.any([signal, AbortSignal.timeout(ANSWER_TIMEOUT_MS)]);
    return this.#relay(`${validator}/inspector/${rest}${url.search}`, limited);
  }

  async #submit(validator: string, { body: read, signal }: Call): Promise<unknown> {
    const body = await read(this.network.committee.maxTransactionBytes);
    return this.#relay(`${validator}/tx`, signal, { method: "POST", body: body as BodyInit });
  }

  #begin(index: number, command: Command): Process[] {
    if (!this.#work.has(index)) {
      this.#errors.delete(index);
      const done = this.#run(index, command)
        .catch((error) =>
          void this.#errors.set(index, { text: messageOf(error), atMs: performance.now() })
        )
        .finally(() => this.#work.delete(index));
      this.#work.set(index, { command, done });
    }
    return this.#processes();
  }

  async #run(index: number, command: Command): Promise<void> {
    if (command === "fork") return await this.#fork(index);
    await this.network.stop(index);
    if (command === "restart") await this.network.start(index);
  }

  async #overviewOf(index: number): Promise<Overview | undefined> {
    const signal = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(ANSWER_TIMEOUT_MS)]);
    const url = `${this.network.urls[index]}/inspector/overview`;
    return await fetchJson<Overview>(url, signal).catch(() => undefined);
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
  async #fork(index: number): Promise<void> {
    const { network } = this;
    if (network.committee.mode === "rbc") throw new Error("in rbc mode no fork enters the DAG");
    const witness = network.urls.findIndex((_, i) => i !== index && network.isRunning(i));
    let seen = witness < 0 ? undefined : await this.#overviewOf(witness);
    if (seen?.status.state !== "ordering") throw new Error("the others must be ordering first");
    this.#enlist(index, seen);
    await network.stop(index);
    await using forker = new Forker(network, index, this.logger);
    const limit = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(FORK_TIMEOUT_MS)]);
    while (!seen.banned.includes(index)) {
      if (limit.aborted) throw new Error("nobody has noticed its fork; a quorum must be ordering");
      this.#enlist(index, seen);
      forker.lie(witness, seen.status);
      await pause(RETRY_MS, limit);
      seen = await this.#overviewOf(witness) ?? seen;
    }
  }
}
