// Real validators in memory, any of which can be made to tell its clients something else.
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { VerifyingClient } from "../../transport/client/client.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { MemoryCluster } from "../../transport/memory/cluster.ts";
import {
  type Answer,
  answerCodec,
  type ClientQuery,
  requestCodec,
} from "../../transport/service/messages.ts";
import { waitFor } from "../support/network.ts";

export type Honest = (query?: ClientQuery) => Promise<Answer>;
export type Lie = (
  query: ClientQuery,
  honest: Honest,
  validator: number,
) => Promise<Answer | Uint8Array>;

export const never = () => new Promise<never>(() => {});

export class Stage extends MemoryCluster {
  /** By validator. */
  lies: (Lie | undefined)[] = [];
  readonly asked: { validator: number; query: ClientQuery }[] = [];
  readonly faults: { validator: number; cause: string }[] = [];
  readonly #clients: VerifyingClient[] = [];

  constructor(plan = {}, retention = undefined) {
    super(4, plan, nativeCrypto, retention);
  }

  async ask(validator: number, query: ClientQuery, version?: 2, ordinal = 0): Promise<Answer> {
    const request = encode(requestCodec, {
      committee: this.committee.hash,
      query,
      version,
      ordinal,
    });
    return decode(answerCodec, await this.serviceOf(validator)!.answer(request));
  }

  /** With `honest`, it is neither lied to nor recorded. */
  channel(honest = false) {
    const answer = async (validator: number, bytes: Uint8Array) => {
      const { query, version, ordinal } = decode(requestCodec, bytes);
      this.asked.push({ validator, query });
      const lie = this.lies[validator];
      if (!lie) return this.serviceOf(validator)!.answer(bytes);
      const told = await lie(
        query,
        (other = query) => this.ask(validator, other, version, ordinal),
        validator,
      );
      return told instanceof Uint8Array ? told : encode(answerCodec, told);
    };
    return directChannel((validator) => {
      const service = this.serviceOf(validator);
      return service && (honest ? service : { answer: (bytes) => answer(validator, bytes) });
    });
  }

  client({ honest = false, committee = this.committee, meter = undefined, ...options } = {}) {
    const channel = this.channel(honest);
    const onFault = (validator: number, cause: string) => this.faults.push({ validator, cause });
    this.#clients.push(
      new VerifyingClient(committee, { ...channel, meter }, { onFault, ...options }),
    );
    return this.#clients.at(-1)!;
  }

  /** Tells the lie to whichever validator is first asked a query of this type. */
  firstAsked(type: ClientQuery["type"], lie: Lie) {
    let liar: number | undefined;
    this.lies = this.committee.members.map(() => (query, honest, validator) => {
      if (query.type === type) liar ??= validator;
      return query.type === type && validator === liar ? lie(query, honest, validator) : honest();
    });
    return () => liar;
  }

  count(type: ClientQuery["type"], validator?: number) {
    return this.asked.filter((it) =>
      it.query.type === type && it.validator === (validator ?? it.validator)
    ).length;
  }

  /** The log's texts, once a last entry has shown that nothing more is on its way. */
  async texts(): Promise<string[]> {
    const { validator } = this.serviceOf(0)!;
    const queued = (i: number) => this.serviceOf(i)?.validator.status().queue.transactions;
    await waitFor("the queues are empty", () => this.committee.members.every((_, i) => !queued(i)));
    const end = await this.client({ honest: true }).submit("end");
    await validator.until(() => validator.length > end);
    const texts: string[] = [];
    while (texts.length < end) {
      const entries = validator.entries(texts.length, end - texts.length);
      for (const { data } of entries) texts.push(new TextDecoder().decode(data));
    }
    return texts;
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.#clients.map((client) => client.close()));
    await this.close();
  }
}

export async function take(entries: AsyncIterable<{ data: Uint8Array }>, count: number) {
  const texts: string[] = [];
  for await (const { data } of entries) {
    if (texts.push(new TextDecoder().decode(data)) === count) break;
  }
  return texts;
}

/** Submits each text in a batch of its own, without awaiting any. */
export async function submitAll(client, sent: string[]) {
  const calls = [];
  for (const text of sent) {
    calls.push(client.submit(text));
    await Promise.resolve().then(() => {});
  }
  return Promise.all(calls);
}
