// A client for workerd, where a fetch, a timer or an abort signal belongs to the request that made it,
// and stops with that. So nothing but plain data is kept: the calls of one turn of the event loop,
// which are of one request, get a session of their own, and that ends with the last of them.
import type { Committee } from "../../protocol/committee.ts";
import { committeeText } from "../documents/committee_format.ts";
import type { ProofDocument, TossDocument } from "../documents/types.ts";
import { unlessAborted } from "../timing/pause.ts";
import type {
  CallOptions,
  Client,
  ClientOptions,
  Entry,
  FindOptions,
  SubmitOptions,
  TailOptions,
} from "./api.ts";
import type { Channel } from "./channel.ts";
import { VerifyingClient } from "./client.ts";
import { AlephError } from "./errors.ts";
import type { Experience } from "./experience.ts";
import { KnownCommittee } from "./known_committee.ts";

/** No other request runs between microtasks, and this many span a few `await`s of the caller's. */
const TURN_MICROTASKS = 16;
/** A request that is cancelled never ends its session. Beyond this many, the oldest are forgotten. */
const MAX_SESSIONS = 1024;

interface Session {
  readonly client: VerifyingClient;
  calls: number;
}

export function isWorker(): boolean {
  return globalThis.navigator?.userAgent === "Cloudflare-Workers";
}

export class WorkerClient implements Client {
  readonly #known: KnownCommittee;
  readonly #sessions = new Set<Session>();
  /** The session of this turn, and for how many more microtasks. */
  #current: { readonly session: Session; left: number } | undefined;
  /** With `ordered`, the session that has every open `submit`. */
  #ordering: Session | undefined;
  #orderFailure: unknown;
  #closed = false;

  constructor(
    committee: Committee,
    readonly openChannel: () => Channel,
    readonly options: ClientOptions,
    readonly experience: Experience,
  ) {
    this.#known = new KnownCommittee(committee);
  }

  get committee(): string {
    return committeeText(this.#known.current);
  }

  async submit(data: Uint8Array | string, options?: SubmitOptions): Promise<number> {
    if (!this.options.ordered) return await this.#call((it) => it.submit(data, options));
    if (this.#orderFailure && !this.#closed) throw this.#orderFailure;
    const session = this.#ordering ??= this.#session();
    // An aborted call keeps its place in the order, so its session must outlast the wait.
    const { signal, ...rest } = options ?? {};
    signal?.throwIfAborted();
    const position = this.#call((it) => it.submit(data, signal ? rest : options), session);
    return await (signal ? unlessAborted(position, signal) : position);
  }

  async ready(): Promise<void> {
    const session = this.#ordering ?? this.#current?.session;
    if (!session) return;
    const isOwn = session === this.#current?.session;
    await session.client.ready();
    if (isOwn && session.calls > 0) this.#resume(session);
  }

  async *tail(options?: TailOptions): AsyncGenerator<Entry, void, void> {
    // Of its own, as a reader may hold it for long.
    const session = this.#begin();
    try {
      yield* session.client.tail(options);
    } finally {
      await this.#end(session);
    }
  }

  length(options?: CallOptions): Promise<number> {
    return this.#call((it) => it.length(options));
  }

  get(position: number, options?: CallOptions): Promise<Entry> {
    return this.#call((it) => it.get(position, options));
  }

  find(data: Uint8Array | string, options: FindOptions): Promise<number | undefined> {
    return this.#call((it) => it.find(data, options));
  }

  open(position: number, options?: CallOptions): Promise<Uint8Array | undefined> {
    return this.#call((it) => it.open(position, options));
  }

  toss(position: number, options?: CallOptions): Promise<TossDocument> {
    return this.#call((it) => it.toss(position, options));
  }

  proof(position: number, options?: CallOptions): Promise<ProofDocument> {
    return this.#call((it) => it.proof(position, options));
  }

  async close(): Promise<void> {
    this.#closed = true;
    // The runtime may refuse to end what another request began.
    await Promise.allSettled([...this.#sessions].map((session) => this.#end(session)));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #call<T>(run: (client: Client) => Promise<T>, given?: Session): Promise<T> {
    const session = given ?? this.#session();
    session.calls++;
    try {
      return await run(session.client);
    } finally {
      if (--session.calls === 0) await this.#end(session);
    }
  }

  #session(): Session {
    const session = this.#current?.session ?? this.#begin();
    this.#resume(session);
    return session;
  }

  #resume(session: Session): void {
    if (this.#current?.session === session) return void (this.#current.left = TURN_MICROTASKS);
    const turn = this.#current = { session, left: TURN_MICROTASKS };
    const tick = (): void => {
      if (this.#current !== turn) return;
      if (turn.left-- > 0) queueMicrotask(tick);
      else this.#current = undefined;
    };
    tick();
  }

  #begin(): Session {
    if (this.#closed) throw new AlephError("closed", "the client is closed");
    const { options, experience } = this;
    const client = new VerifyingClient(
      this.#known.current,
      this.openChannel(),
      options,
      experience,
    );
    const { known } = client.knownLog.context;
    known.watch(() => this.#known.trust(known.current));
    const session = { client, calls: 0 };
    if (this.#sessions.add(session).size > MAX_SESSIONS) {
      this.#sessions.delete(this.#sessions.values().next().value!);
    }
    return session;
  }

  #end(session: Session): Promise<void> {
    this.#sessions.delete(session);
    if (this.#current?.session === session) this.#current = undefined;
    if (this.#ordering === session) {
      [this.#ordering, this.#orderFailure] = [undefined, session.client.submitFailure];
    }
    return session.client.close();
  }
}
