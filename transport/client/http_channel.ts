import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { concat } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Channel } from "./channel.ts";
import { Fault } from "./fault.ts";

async function post(url: string, body: Uint8Array, signal: AbortSignal): Promise<Uint8Array> {
  const init: RequestInit = { method: "POST", body: body as BodyInit, redirect: "error", signal };
  const response = await fetch(`${url}/client`, init);
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of response.body ?? []) {
    if ((length += chunk.length) > MAX_ENVELOPE_BYTES) throw new Error("its answer is too long");
    chunks.push(chunk);
  }
  if (response.ok) return concat(chunks);
  const hint = response.status === 403 ? `; add this host name to its config's "httpNames"` : "";
  throw new Fault("unavailable", `${url} answers with status ${response.status}${hint}`);
}

/** With one address, that validator is asked in the place of each. */
export function httpChannel(urls: readonly string[]): Channel {
  return {
    async request(validator, bytes, signal): Promise<Uint8Array> {
      const url = urls[validator % urls.length]!;
      try {
        return await post(url, bytes, signal);
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof Fault) throw error;
        const cause = messageOf((error as Error).cause ?? error).split(": ").at(-1);
        throw new Fault("silent", `cannot reach ${url} (${cause})`);
      }
    },
    close: () => Promise.resolve(),
  };
}
