// Callers of a replicated key-value store, who note what they see while the network is being broken.
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { range } from "../../protocol/bytes.ts";
import type { Client } from "../../transport/client/api.ts";
import { AlephError } from "../../transport/client/errors.ts";
import type { Replica } from "../../transport/replica/api.ts";
import { replicateWith } from "../../transport/replica/replicate.ts";
import { pause } from "../../transport/timing/pause.ts";
import { Random } from "../sim/random.ts";
import { type Call, checkLinearizable } from "./linearizability.ts";
import type { TrialNetwork } from "./network.ts";

const NAME = "chaos";
const KEYS = ["a", "b"];
const CALLERS_PER_REPLICA = 2;
const CALL_PAUSE_MS = 40;
/** Shorter than some faults, so that some writes stay without an answer. */
const CALL_MS = 1500;
/** After so many calls a replica drops its state, and resumes from what it last saved. */
const CALLS_PER_LIFE = 40;
const SECRET_KEY = "11".repeat(32);

type Put = [key: string, value: string];
type Store = Replica<Map<string, string>, Put, string | null>;

function apply(state: Map<string, string>, [key, value]: Put): string | null {
  const found = state.get(key) ?? null;
  state.set(key, value);
  return found;
}

export function isKvEntry(text: string): boolean {
  return text.startsWith(`aleph-operation/1 ${NAME} `);
}

export class KvLoad {
  readonly #histories = new Map<string, Call[]>(KEYS.map((key) => [key, []]));
  readonly #random: Random;
  #values = 0;
  #resumptions = 0;
  #unconnected = 2;

  constructor(readonly network: TrialNetwork, seed: number) {
    this.#random = new Random(seed);
  }

  /** Whether both clients are connected, which they could not become during a fault. */
  get hasBegun(): boolean {
    return this.#unconnected === 0;
  }

  /** One replica over NATS and one over HTTP. Once the signal aborts, each reads all keys. */
  async run(signal: AbortSignal): Promise<void> {
    await Promise.all([undefined, this.network.urls].map(async (servers) => {
      await using client = await this.network.client(servers);
      this.#unconnected--;
      await this.#live(client, signal);
    }));
  }

  /** Throws unless the history is linearizable. Gives its size in words. */
  check(): string {
    for (const history of this.#histories.values()) checkLinearizable(history);
    const calls = [...this.#histories.values()].flat();
    const reads = calls.filter(({ written }) => written === undefined).length;
    const open = calls.filter(({ end }) => end === Infinity).length;
    const writes = calls.length - reads - open;
    if (reads <= 2 * KEYS.length || writes === 0) throw new Error("the store did not answer");
    return `linearizable: ${reads} reads, ${writes} writes, ${open} writes without an answer, ` +
      `${this.#resumptions} starts from a snapshot`;
  }

  async #live(client: Client, signal: AbortSignal): Promise<void> {
    let saved: string | undefined;
    for (let isLast = false; !isLast;) {
      let isDead = false;
      if (saved) this.#resumptions++;
      await using store = await replicateWith(nativeCrypto, client, {
        name: NAME,
        initial: new Map<string, string>(),
        apply,
        store: { load: () => saved, save: (text) => void (isDead || (saved = text)) },
        saveEveryMs: 300,
      });
      await Promise.all(
        range(CALLERS_PER_REPLICA).map(async () => {
          for (
            let left = CALLS_PER_LIFE / CALLERS_PER_REPLICA;
            left > 0 && !signal.aborted;
            left--
          ) {
            await this.#call(store, this.#random.pick(KEYS), this.#random.chance(0.5), CALL_MS);
            await pause(this.#random.below(2 * CALL_PAUSE_MS), signal);
          }
        }),
      );
      isLast = signal.aborted;
      for (const key of isLast ? KEYS : []) await this.#call(store, key, false, undefined);
      // As in a crash, the last save is lost.
      isDead = true;
    }
  }

  async #call(
    store: Store,
    key: string,
    writes: boolean,
    waitMs: number | undefined,
  ): Promise<void> {
    const written = writes ? `${this.#values++}` : undefined;
    const secretKey = this.#random.chance(0.5) ? SECRET_KEY : undefined;
    const patience = new AbortController();
    const { signal } = patience;
    const late = new AlephError("unavailable", "the caller has given up");
    const timer = waitMs && setTimeout(() => patience.abort(late), waitMs);
    const [history, start] = [this.#histories.get(key)!, performance.now()];
    try {
      const found = written === undefined
        ? await store.read((state) => state.get(key) ?? null, { signal })
        : await store.execute([key, written], { signal, secretKey });
      history.push({ written, found, start, end: performance.now() });
    } catch (error) {
      if (error !== late) throw error;
      if (writes) history.push({ written, found: null, start, end: Infinity });
    } finally {
      clearTimeout(timer);
    }
  }
}
