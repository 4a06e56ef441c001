import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB, range, toHex } from "../../protocol/bytes.ts";
import { type Committee, rankOf } from "../../protocol/committee.ts";
import type { Channel, Target } from "./channel.ts";
import { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";
import { bodyOf, causeOf, hintOf, splitLogin } from "./http.ts";
import { SharedRequests } from "./shared_requests.ts";

/** `fetch` does not tell when a request has gone out. One of this size may take a while. */
const LONG_REQUEST_BYTES = 8 * KiB;

type Address = ReturnType<typeof splitLogin>;

interface Addressing {
  /** The committee whose members the addresses stand for, in order. */
  readonly given?: Committee;
  /** The address of a member that was added since, if it has one of its own. */
  readonly urlOfAdded?: (validator: number) => string | undefined;
}

async function post(
  url: string,
  init: RequestInit,
  onBytes: (count: number) => void,
): Promise<Uint8Array> {
  // No redirect is followed. Workers lack "error", and with this one it shows as a status.
  const response = await fetch(`${url}/client`, { ...init, method: "POST", redirect: "manual" });
  onBytes(0);
  const [body, { status }] = [await bodyOf(response, MAX_ENVELOPE_BYTES, onBytes), response];
  if (response.ok) return body;
  throw new Fault("unavailable", `${url} answers with status ${status}${hintOf(status)}`);
}

/**
 * Which of so many addresses is asked in a validator's place. Added members get those that no member
 * has: first the spare ones, then those of members that have left, whose hosts they may have taken.
 */
export function placeOf(count: number, given: Committee, { committee, validator }: Target): number {
  const own = (number: number): number => rankOf(given, number) % count;
  if (rankOf(given, validator) >= 0) return own(validator);
  const [stayed, added] = [true, false].map((isGiven) =>
    committee.numbers.filter((number) => rankOf(given, number) >= 0 === isGiven)
  ) as [number[], number[]];
  const free = range(count).map((i) => (given.size + i) % count)
    .filter((place) => !stayed.some((number) => own(number) === place));
  return free[added.indexOf(validator)] ?? validator % count;
}

/** Any validator, follower or proxy can be asked in the place of any validator. */
export function httpChannel(
  urls: readonly string[],
  { given, urlOfAdded }: Addressing = {},
): Channel {
  /** The requests that are going out, or whose answers are coming in, with their addresses. */
  const moving = new Map<Promise<void>, string>();
  const lastUrls = new Map<number, string>();
  const meter = new ChannelMeter((validator) => {
    const url = lastUrls.get(validator);
    return Promise.all([...moving].flatMap(([ended, its]) => its === url ? [ended] : []));
  });
  const addresses = urls.map(splitLogin);
  const addressOf = (target: Target): Address => {
    const { validator, detour } = target;
    const own = given && rankOf(given, validator) < 0 && urlOfAdded?.(validator);
    if (own) return splitLogin(own);
    const place = given ? placeOf(urls.length, given, target) : validator;
    return addresses[(place + detour) % urls.length]!;
  };
  const send = async (
    { url, headers }: Address,
    bytes: Uint8Array,
    signal: AbortSignal,
  ): Promise<Uint8Array> => {
    let end!: () => void;
    const ended = new Promise<void>((resolve) => end = resolve);
    if (bytes.length >= LONG_REQUEST_BYTES) moving.set(ended, url);
    try {
      return await post(url, { body: bytes as BodyInit, headers, signal }, (count) => {
        moving.set(ended, url);
        meter.down.add(count);
      });
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof Fault) throw error;
      // A browser does not tell a page why.
      const hint = "document" in globalThis ? `; is this origin among its "httpOrigins"?` : "";
      throw new Fault("silent", `cannot reach ${url} (${causeOf(error)})${hint}`);
    } finally {
      moving.delete(ended);
      end();
    }
  };
  // A browser opens six connections to a host, and a poll for each validator could hold them all.
  const polls = new SharedRequests<Uint8Array>();
  return {
    meter,
    detours: urls.length - 1,
    request(target, bytes, signal): Promise<Uint8Array> {
      const address = addressOf(target);
      lastUrls.set(target.validator, address.url);
      if (!target.isPoll) return send(address, bytes, signal);
      return polls.run(`${address.url} ${toHex(bytes)}`, signal, (it) => send(address, bytes, it));
    },
    close: () => Promise.resolve(),
  };
}
