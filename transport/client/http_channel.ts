import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB, toHex } from "../../protocol/bytes.ts";
import { rankOf } from "../../protocol/committee.ts";
import type { Channel } from "./channel.ts";
import { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";
import { bodyOf, causeOf, hintOf, splitLogin } from "./http.ts";
import type { Places } from "./http_places.ts";
import { SharedRequests } from "./shared_requests.ts";

/** `fetch` does not tell when a request has gone out. One of this size may take a while. */
const LONG_REQUEST_BYTES = 8 * KiB;

type Address = ReturnType<typeof splitLogin>;

interface Addressing {
  /** Without it, validators take the addresses in turn, by their numbers. */
  readonly places?: Places;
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

/** Any validator, follower or proxy can be asked in the place of any validator. */
export function httpChannel(
  urls: readonly string[],
  { places, urlOfAdded }: Addressing = {},
): Channel {
  /** The requests that are going out, or whose answers are coming in, with their addresses. */
  const moving = new Map<Promise<void>, string>();
  const lastUrls = new Map<number, string>();
  const meter = new ChannelMeter((validator) => {
    const url = lastUrls.get(validator);
    return Promise.all([...moving].flatMap(([ended, its]) => its === url ? [ended] : []));
  });
  const addresses = urls.map(splitLogin);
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
      const { validator, detour = 0 } = target;
      const own = places && rankOf(places.given, validator) < 0 && urlOfAdded?.(validator);
      const place = places?.of(target) ?? (validator + detour) % urls.length;
      const address = own ? splitLogin(own) : addresses[place]!;
      lastUrls.set(validator, address.url);
      const answer = target.isPoll
        ? polls.run(`${address.url} ${toHex(bytes)}`, signal, (it) => send(address, bytes, it))
        : send(address, bytes, signal);
      answer.catch(() => own || signal.aborted || places?.failed(target, place));
      return answer;
    },
    close: () => Promise.resolve(),
  };
}
