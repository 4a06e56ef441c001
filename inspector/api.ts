import { state } from "./state.ts";

const TIMEOUT_MS = 10_000;

export type Query = Record<string, string | number | undefined>;

export async function fetchJson<T>(url: string, init?: RequestInit): Promise<T> {
  // `fetch` refuses an address with a login, which the page's own may have behind a proxy.
  const address = new URL(url, location.origin + location.pathname);
  const response = await fetch(address, init ?? { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .catch(() => Promise.reject(new Error("the validator does not answer")));
  const body = await response.json()
    .catch(() => Promise.reject(new Error(`a proxy answers with status ${response.status}`)));
  if (body?.error) throw new Error(body.error);
  return body;
}

/** On the local network the control server passes requests on to any validator. */
function baseOf(validator: number | undefined): string {
  return state.controlUrl ? `${state.controlUrl}/${validator}/` : "";
}

export function view<T>(name: string, query: Query = {}): Promise<T> {
  const pairs = Object.entries(query).filter(([, value]) => value !== undefined);
  const search = new URLSearchParams(pairs.map(([key, value]) => [key, `${value}`]));
  return fetchJson(`${baseOf(state.validator)}inspector/${name}?${search}`);
}

export function post<T>(
  validator: number | undefined,
  name: string,
  body?: string,
  signal?: AbortSignal,
): Promise<T> {
  return fetchJson(baseOf(validator) + name, { method: "POST", body, signal });
}
