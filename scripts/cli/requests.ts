// Requests that any of several validators can serve.
import { request, Unavailable } from "../../host/http/requests.ts";

export { anyStatusOf, request, requestJson, statusOf } from "../../host/http/requests.ts";

/** Asks each validator in turn, until one serves the request. */
export async function askAny<T>(
  urls: readonly string[],
  ask: (url: string) => Promise<T>,
): Promise<T> {
  let first: unknown;
  for (const url of urls) {
    try {
      return await ask(url);
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      first ??= error;
    }
  }
  throw first;
}

/** A retry at another validator has the same key, so it is ordered once. */
export async function postTransaction(
  urls: readonly string[],
  data: Uint8Array,
  key: string = crypto.randomUUID(),
  signal?: AbortSignal,
): Promise<{ position: number; id: string }> {
  const init = {
    method: "POST",
    body: data as BodyInit,
    headers: { "idempotency-key": key },
    signal,
  };
  return JSON.parse(await askAny(urls, (url) => request(url, "/tx", init)));
}
