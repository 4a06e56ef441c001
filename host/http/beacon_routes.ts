// The timed beacon, as both versions of drand's HTTP API.
import { Refusal, type Validator } from "../../actors/api.ts";
import { randomnessOf, timedRoundAt, timedRoundDueMs } from "../../protocol/beacon/nonce.ts";
import { toHex, utf8, viewOf } from "../../protocol/bytes.ts";
import { pause } from "../../transport/timing/pause.ts";
import { type Call, json, naturalOf, type Route } from "./router.ts";

const SCHEME = "bls-unchained-g1-rfc9380";
const FOR_GOOD = "public, max-age=604800, immutable";
/** A network that is made anew at the same address has another key, so that is not kept. */
const ASK_AGAIN = "no-cache";
const HEALTH_WAIT_MS = 2000;

/** drand's Go client puts the chain's hash before every path, and its JavaScript client may. */
const V1_PATH = /^(?:(?<hash>[\da-fA-F]{64})\/)?(?<leaf>info|health|public\/(?<round>.*))$/;
const V2_PATH =
  /^v2\/(?:chains\/(?<hash>[^/]+)|beacons\/(?<id>[^/]+))\/(?<leaf>info|health|rounds\/(?<round>.*))$/;

function cached(value: unknown, rule: string, status?: number): Response {
  return json(value, { status, headers: { "cache-control": rule } });
}

class Chain {
  /** The newest round whose signature it has seen. */
  #current = 0;

  constructor(readonly validator: Validator) {}

  get hash(): string {
    const { crypto, network, hashBytes, beaconPeriodSeconds, beaconGenesisSeconds } =
      this.validator.committee;
    const schedule = new Uint8Array(12);
    viewOf(schedule).setUint32(0, beaconPeriodSeconds);
    viewOf(schedule).setBigInt64(4, BigInt(beaconGenesisSeconds));
    // drand leaves the id "default" out of a chain's hash.
    const id = utf8(network === "default" ? "" : network);
    return toHex(crypto.sha256([schedule, this.#publicKey, hashBytes, id]));
  }

  info(isV2: boolean): Response {
    const { hash, validator: { committee } } = this;
    const { network, hash: seed } = committee;
    return cached({
      public_key: toHex(this.#publicKey),
      period: committee.beaconPeriodSeconds,
      genesis_time: committee.beaconGenesisSeconds,
      ...isV2
        ? { genesis_seed: seed, chain_hash: hash, scheme: SCHEME, beacon_id: network }
        : { hash, groupHash: seed, schemeID: SCHEME, metadata: { beaconID: network } },
    }, ASK_AGAIN);
  }

  /** Rounds are signed on demand, so it asks for the one that is due. It may be one behind. */
  async health(): Promise<Response> {
    const expected = timedRoundAt(this.validator.committee, Date.now());
    const ended = new AbortController();
    this.#sign(expected).catch(() => {}).then(() => ended.abort());
    await pause(HEALTH_WAIT_MS, ended.signal);
    const current = this.#current;
    const isHealthy = current > 0 && current >= expected - 1;
    return cached({ current, expected }, ASK_AGAIN, isHealthy ? 200 : 503);
  }

  /** As in drand, round 0 stands for the latest. */
  async round(name: string, isV2: boolean, signal: AbortSignal): Promise<Response> {
    const { committee } = this.validator;
    const isNext = isV2 && name === "next";
    const asked = isNext || name === "latest" ? 0 : naturalOf("the round", name);
    const round = asked || timedRoundAt(committee, Date.now()) + Number(isNext);
    if (round === 0) throw new Refusal("not-found", "the beacon's first round is not due yet");
    const msUntil = (round: number): number => timedRoundDueMs(committee, round) - Date.now();
    if (isNext) await pause(Math.min(msUntil(round), 1000 * committee.beaconPeriodSeconds), signal);
    signal.throwIfAborted();
    const signature = await this.#sign(round);
    const randomness = isV2 ? undefined : toHex(randomnessOf(committee, signature));
    const seconds = isNext ? 0 : Math.max(0, Math.floor(msUntil(round + 1) / 1000));
    return cached(
      { round, randomness, signature: toHex(signature) },
      asked ? FOR_GOOD : `public, must-revalidate, max-age=${seconds}`,
    );
  }

  get #publicKey(): Uint8Array {
    const key = this.validator.groupKey();
    if (!key) throw new Refusal("unavailable", "the beacon has no key until setup is done");
    return key;
  }

  async #sign(round: number): Promise<Uint8Array> {
    const signature = await this.validator.timedBeacon(round);
    this.#current = Math.max(this.#current, round);
    return signature;
  }
}

function answer(chain: Chain, { rest: path, signal }: Call): Response | Promise<Response> {
  const { network } = chain.validator.committee;
  if (path === "chains" || path === "v2/chains") return cached([chain.hash], ASK_AGAIN);
  if (path === "v2/beacons") return cached([network], ASK_AGAIN);
  const isV2 = path.startsWith("v2/");
  const { hash, id, leaf, round } = (isV2 ? V2_PATH : V1_PATH).exec(path)?.groups ?? {};
  if (!leaf) throw new Refusal("not-found", "there is no such route");
  if (hash && hash.toLowerCase() !== chain.hash) {
    throw new Refusal("not-found", "this beacon has another chain hash");
  }
  if (id && id !== network && id !== "default") {
    throw new Refusal("not-found", `this beacon's id is ${network}`);
  }
  if (round !== undefined) return chain.round(round, isV2, signal);
  return leaf === "info" ? chain.info(isV2) : chain.health();
}

export function beaconRoute(validator: Validator): Route {
  const chain = new Chain(validator);
  return { method: "GET", path: "/beacon/*", isPublic: true, handle: (it) => answer(chain, it) };
}
