// The commands' side of a validator's HTTP routes. A URL here may hold a login.
import { z } from "zod";
import type { FollowerStatus, Status } from "../../actors/api.ts";
import { MiB } from "../../protocol/bytes.ts";
import { bodyOf, causeOf, hintOf, splitLogin } from "../../transport/client/http.ts";

const STATUS_TIMEOUT_MS = 5000;
const MAX_ANSWER_BYTES = 16 * MiB;

/** As much of it as the commands rely on. */
const statusSchema = z.looseObject({
  faults: z.array(z.looseObject({ part: z.string(), cause: z.string() })).optional(),
  validator: z.int(),
  committee: z.string(),
  state: z.string(),
  queue: z.looseObject({}),
  forkers: z.array(z.int()),
  peers: z.array(z.looseObject({})),
});

const followerStatusSchema = z.looseObject({
  follower: z.string(),
  committee: z.string(),
  state: z.string(),
  warnings: z.array(z.string()),
  faults: statusSchema.shape.faults,
  sources: z.array(z.looseObject({})),
});

/** The validator could not be reached, or cannot serve now. Another may. */
export class Unavailable extends Error {}

export async function requestBytes(
  login: string,
  path: string,
  init?: RequestInit,
): Promise<Uint8Array> {
  const { url, headers } = splitLogin(login);
  let response: Response;
  let bytes: Uint8Array;
  try {
    response = await fetch(url + path, { ...init, headers: { ...headers, ...init?.headers } });
    bytes = await bodyOf(response, MAX_ANSWER_BYTES);
  } catch (error) {
    throw new Unavailable(`cannot reach a validator at ${url} (${causeOf(error)}); is it running?`);
  }
  const { ok, status } = response;
  if (ok) return bytes;
  const text = new TextDecoder().decode(bytes);
  const cause = /^\{"error":"((?:[^"\\]|\\.){0,2000})"/.exec(text)?.[1] ??
    `status ${status}${hintOf(status)}`;
  throw new ([429, 503].includes(status) ? Unavailable : Error)(`${url}: ${cause}`);
}

export async function request(login: string, path: string, init?: RequestInit): Promise<string> {
  return new TextDecoder().decode(await requestBytes(login, path, init));
}

/** Refuses the page of a proxy, or of another program on that port. */
export async function requestJson<T>(
  url: string,
  path: string,
  shape: z.ZodType,
  init?: RequestInit,
): Promise<T> {
  const text = await request(url, path, init);
  try {
    const json = JSON.parse(text);
    shape.parse(json);
    return json;
  } catch {
    throw new Error(`${splitLogin(url).url} does not answer as a validator does`);
  }
}

export function statusOf(url: string): Promise<Status> {
  const signal = AbortSignal.timeout(STATUS_TIMEOUT_MS);
  return requestJson(url, "/status", statusSchema, { signal });
}

export function anyStatusOf(url: string): Promise<Status | FollowerStatus> {
  const signal = AbortSignal.timeout(STATUS_TIMEOUT_MS);
  return requestJson(url, "/status", statusSchema.or(followerStatusSchema), { signal });
}
