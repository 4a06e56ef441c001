// A follower's side of the client protocol. What its disk cannot answer, it asks as a client does.
import { type LogHolder, Refusal } from "../../actors/api.ts";
import type { Logger } from "../../actors/ports.ts";
import type { Committee, Protocol } from "../../protocol/committee.ts";
import { type Payload, transactionAt } from "../../protocol/log/transaction.ts";
import type { Shown } from "../../protocol/sealed/shown.ts";
import { type Channel, faultOf } from "../client/channel.ts";
import { VerifyingClient } from "../client/client.ts";
import { AlephError } from "../client/errors.ts";
import { askToVouch } from "../client/vouchers.ts";
import type { TossDocument } from "../documents/documents.ts";
import { LogService, pack } from "../service/log_service.ts";
import {
  type Answer,
  type ClientQuery,
  isSubmit,
  MAX_REASON_CHARACTERS,
  type SubmitQuery,
  type VouchQuery,
} from "../service/messages.ts";
import { pause, scoped } from "../timing/pause.ts";
import { OpeningRelay } from "./opening_relay.ts";
import { Relay } from "./relay.ts";

const TIMEOUT_MS = 20_000;
/** For its own log to show what it has passed on, so that the sender can read that back. */
const COPY_WAIT_MS = 1000;
const MAX_OPEN_TOSSES = 256;

function refuse(error: unknown): never {
  if (!(error instanceof AlephError)) throw error;
  const { code, message, first } = error;
  const isShared = code === "too-large" || code === "queue-full" || code === "not-found" ||
    code === "pruned";
  throw new Refusal(isShared ? code : "unavailable", message, first);
}

export class FollowerService extends LogService {
  readonly #closing = new AbortController();
  readonly #client: VerifyingClient;
  readonly #relay: Relay;
  readonly #openings: OpeningRelay;
  /** The questions that it has passed on. Followers that are one another's sources form a circle. */
  readonly #questions = new Set<string>();
  #tosses = 0;

  /** It closes the channel. */
  constructor(holder: LogHolder, logger: Logger, upstream: Channel) {
    super(holder, logger);
    this.#client = new VerifyingClient(holder.committee, upstream, { timeoutMs: TIMEOUT_MS });
    const { knownLog } = this.#client;
    this.#relay = new Relay(knownLog.context, knownLog, this.#closing.signal);
    this.#openings = new OpeningRelay(holder, this.reads, this.#client.sealing);
    const unwatch = holder.watch(() => knownLog.context.known.trust(holder.committee));
    this.#closing.signal.addEventListener("abort", unwatch);
  }

  /** What it passes on may rest on a handover that its own log has yet to hear of. */
  protected override get committee(): Committee {
    const [own, heard] = [this.holder.committee, this.#client.knownLog.context.committee];
    return heard.ordinal > own.ordinal ? heard : own;
  }

  protected override needsLog(query: ClientQuery): boolean {
    return super.needsLog(query) && !isSubmit(query);
  }

  override async close(): Promise<void> {
    super.close();
    this.#closing.abort();
    await this.#client.close();
  }

  /** Orders a payload of one transaction, with the retries and checks of a client. */
  async order(payload: Payload, signal: AbortSignal): Promise<number> {
    const { holder } = this;
    const { key, data } = transactionAt(payload, 0);
    if (holder.certificate) this.#client.knownLog.trust(holder.certificate);
    const position = await this.#client.submit(data, { key, signal }).catch(refuse);
    await scoped(signal, ({ signal }) =>
      Promise.race([
        holder.until(() => holder.certified > position, signal).catch(() => {}),
        pause(COPY_WAIT_MS, signal),
      ]));
    return position;
  }

  async toss(position: number, signal?: AbortSignal): Promise<TossDocument> {
    if (this.#tosses >= MAX_OPEN_TOSSES) {
      throw new Refusal("rate-limited", `${MAX_OPEN_TOSSES} tosses are open already`);
    }
    this.#tosses++;
    return await this.#client.toss(position, { signal }).catch(refuse).finally(() =>
      this.#tosses--
    );
  }

  protected open(position: number, shown: Shown | undefined): Promise<Uint8Array> {
    return this.#openings.open(position, shown).catch(refuse);
  }

  /** Its own log may be too short to tell. */
  protected protocol(): Promise<Protocol> {
    return this.#client.sealing.protocol().catch(refuse);
  }

  protected submit(query: SubmitQuery): Promise<Uint8Array> {
    return this.admit(
      query.payload.length,
      () => this.#relay.pass(query).catch((error) => this.#refusal(error)).then(pack),
    );
  }

  /** The client checks the answer, which bears its nonce and the validator's signature. */
  protected async vouch(query: VouchQuery, signal: AbortSignal): Promise<Answer> {
    const { context } = this.#client.knownLog;
    const { validator, nonce } = query;
    const name = `${validator} ${nonce}`;
    if (!context.known.has(validator)) {
      return { type: "refused", code: "bad-request", reason: `there is no validator ${validator}` };
    }
    if (this.#questions.has(name)) throw new Refusal("unavailable", "it has asked that already");
    this.#questions.add(name);
    try {
      return await askToVouch(context, validator, query, signal);
    } catch (error) {
      signal.throwIfAborted();
      return this.#refusal(error);
    } finally {
      this.#questions.delete(name);
    }
  }

  #refusal(error: unknown): Answer {
    if (this.#closing.signal.aborted) throw new Refusal("unavailable", "the follower is stopping");
    const fault = faultOf(error);
    if (!fault) throw error;
    const { kind, first } = fault;
    const reason = `passed on to a validator: ${fault.message}`.slice(0, MAX_REASON_CHARACTERS);
    if (kind === "pruned") throw new Refusal(kind, reason, first);
    // `bad-request` tells an ordered client that the validator takes one batch at a time.
    const isKept = kind === "queue-full" || kind === "rate-limited" || kind === "bad-request";
    return { type: "refused", code: isKept ? kind : "unavailable", reason };
  }
}
