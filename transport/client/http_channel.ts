import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB } from "../../protocol/bytes.ts";
import type { Channel } from "./channel.ts";
import { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";
import { bodyOf, causeOf, hintOf, splitLogin } from "./http.ts";

/** `fetch` does not tell when a request has gone out. One of this size may take a while. */
const LONG_REQUEST_BYTES = 8 * KiB;

async function post(
  url: string,
  init: RequestInit,
  onBytes: (count: number) => void,
): Promise<Uint8Array> {
  const response = await fetch(`${url}/client`, { ...init, method: "POST", redirect: "error" });
  onBytes(0);
  const [body, { status }] = [await bodyOf(response, MAX_ENVELOPE_BYTES, onBytes), response];
  if (response.ok) return body;
  throw new Fault("unavailable", `${url} answers with status ${status}${hintOf(status)}`);
}

/** With one address, that validator is asked in the place of each. */
export function httpChannel(urls: readonly string[]): Channel {
  const addresses = urls.map(splitLogin);
  /** The requests that are going out, or whose answers are coming in, with their addresses. */
  const moving = new Map<Promise<void>, string>();
  const meter = new ChannelMeter((validator) => {
    const { url } = addresses[validator % urls.length]!;
    return Promise.all([...moving].flatMap(([ended, its]) => its === url ? [ended] : []));
  });
  return {
    meter,
    async request(validator, bytes, signal): Promise<Uint8Array> {
      const { url, headers } = addresses[validator % urls.length]!;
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
        throw new Fault("silent", `cannot reach ${url} (${causeOf(error)})`);
      } finally {
        moving.delete(ended);
        end();
      }
    },
    close: () => Promise.resolve(),
  };
}
