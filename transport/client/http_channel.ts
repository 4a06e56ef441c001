import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import type { Channel } from "./channel.ts";
import { Fault } from "./fault.ts";
import { bodyOf, causeOf, hintOf, splitLogin } from "./http.ts";

async function post(url: string, init: RequestInit): Promise<Uint8Array> {
  const response = await fetch(`${url}/client`, { ...init, method: "POST", redirect: "error" });
  const [body, { status }] = [await bodyOf(response, MAX_ENVELOPE_BYTES), response];
  if (response.ok) return body;
  throw new Fault("unavailable", `${url} answers with status ${status}${hintOf(status)}`);
}

/** With one address, that validator is asked in the place of each. */
export function httpChannel(urls: readonly string[]): Channel {
  const addresses = urls.map(splitLogin);
  return {
    async request(validator, bytes, signal): Promise<Uint8Array> {
      const { url, headers } = addresses[validator % urls.length]!;
      try {
        return await post(url, { body: bytes as BodyInit, headers, signal });
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof Fault) throw error;
        throw new Fault("silent", `cannot reach ${url} (${causeOf(error)})`);
      }
    },
    close: () => Promise.resolve(),
  };
}
