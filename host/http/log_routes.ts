import { Buffer } from "node:buffer";
import { type LogEntry, type LogHolder, Refusal, type Validator } from "../../actors/api.ts";
import { toHex } from "../../protocol/bytes.ts";
import { encodePayload, fitKey, type Payload } from "../../protocol/log/transaction.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import {
  evidenceDocument,
  proofDocumentOf,
  type TossDocument,
  tossDocumentOf,
} from "../../transport/documents/documents.ts";
import { pause, scoped } from "../../transport/timing/pause.ts";
import { type Call, HttpError, json, naturalOf, type Route } from "./router.ts";

const DEFAULT_LIMIT = 1000;
const MAX_LIMIT = 10_000;
/** An entry's checkpoint is signed a moment after the entry is ordered. */
const CERTIFICATE_WAIT_MS = 5000;
/** Below the 30 seconds after which many clients give up, so that they get to hear the cause. */
const ORDER_WAIT_MS = 20_000;

/** What only validators can do, and a follower passes on to them. */
export interface Orderer {
  submit(submission: { payload: Payload; signal: AbortSignal }): Promise<number[]>;
  toss(position: number, signal: AbortSignal): Promise<TossDocument>;
}

function base64Of(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
}

function lineOf({ position, id, key, data, timeMs }: LogEntry): string {
  const time = timeMs === undefined ? "" : `,"time":${timeMs}`;
  const bytes = `"data":"${base64Of(data)}","key":"${base64Of(key)}"`;
  return `{"position":${position},"id":"${id}",${bytes}${time}}\n`;
}

function readLog(holder: LogHolder, { url: { searchParams } }: Call): Response {
  const from = naturalOf("from", searchParams.get("from") ?? "0");
  const limit = naturalOf("limit", searchParams.get("limit") ?? `${DEFAULT_LIMIT}`);
  const entries = limit === 0 ? [] : holder.entries(from, Math.min(limit, MAX_LIMIT));
  return new Response(entries.map(lineOf).join(""), {
    headers: { "content-type": "application/x-ndjson" },
  });
}

function overdue(holder: LogHolder, madeKey: string | undefined): Refusal {
  const { reason = "more is queued than is ordered" } = holder.status();
  const key = madeKey ? `Idempotency-Key: ${madeKey}` : "the same Idempotency-Key";
  return new Refusal(
    "unavailable",
    `no position after ${ORDER_WAIT_MS / 1000} s (${reason}). ` +
      `The transaction may yet be ordered; to order it once, try again with ${key}`,
  );
}

async function submit(holder: LogHolder, orderer: Orderer, call: Call): Promise<Response> {
  const { crypto, maxTransactionBytes } = holder.committee;
  const given = call.header("idempotency-key");
  const made = given ? undefined : globalThis.crypto.randomUUID();
  // A header's characters stand for its bytes, so a key means the same here as over NATS.
  const key = fitKey(crypto, Buffer.from(made ?? given!, "latin1"));
  const payload = encodePayload([{ key, data: await call.body(maxTransactionBytes) }]);
  const [position] = await scoped(call.signal, (scope) => {
    const { signal } = scope;
    pause(ORDER_WAIT_MS, signal).then(() => signal.aborted || scope.abort(overdue(holder, made)));
    return orderer.submit({ payload, signal });
  });
  return json({ position, id: toHex(crypto.sha256([payload.bytes])), key: base64Of(key) });
}

function find(holder: LogHolder, { rest }: Call): Response {
  const id = rest.toLowerCase();
  if (!/^[0-9a-f]{64}$/.test(id)) throw new HttpError(400, "bad-request", "an id is 64 hex digits");
  const position = holder.find(id);
  if (position !== undefined) {
    // The window's ids outlast pruning, and their keys do not.
    const [entry] = position < holder.first ? [] : holder.entries(position, 1);
    return json({ position, id, key: entry && base64Of(entry.key) });
  }
  const { state, reason = state } = holder.status();
  throw state === "ordering" || state === "observing" || state === "following"
    ? new Refusal("not-found", "that id is not within the duplicate window")
    : new Refusal("unavailable", `that id is not in this log, which may be behind: ${reason}`);
}

async function prove(holder: LogHolder, { rest, signal }: Call): Promise<Response> {
  const position = naturalOf("the position", rest);
  if (position < holder.length) {
    await scoped(signal, ({ signal }) =>
      Promise.race([
        holder.until(() => position < holder.certified, signal),
        pause(CERTIFICATE_WAIT_MS, signal),
      ]));
  }
  return json(proofDocumentOf(holder, position));
}

function health(holder: LogHolder): Response {
  const { state, reason } = holder.status();
  return json({ state, reason }, {
    status: state === "ordering" || state === "following" ? 200 : 503,
  });
}

export function logRoutes(holder: LogHolder, orderer: Orderer): Route[] {
  const headers = { "content-type": "application/json" };
  const routes: Route[] = [
    { method: "GET", path: "/status", isMonitoring: true, handle: () => json(holder.status()) },
    { method: "GET", path: "/healthz", isMonitoring: true, handle: () => health(holder) },
    {
      method: "GET",
      path: "/committee",
      handle: () => new Response(committeeText(holder.committee), { headers }),
    },
    { method: "GET", path: "/log", handle: (call) => readLog(holder, call) },
    { method: "POST", path: "/tx", handle: (call) => submit(holder, orderer, call) },
    { method: "GET", path: "/tx/*", handle: (call) => find(holder, call) },
    { method: "GET", path: "/proof/*", handle: (call) => prove(holder, call) },
    {
      method: "GET",
      path: "/toss/*",
      handle: async ({ rest, signal }) =>
        json(await orderer.toss(naturalOf("the position", rest), signal)),
    },
  ];
  return routes.map((route) => ({ ...route, isShared: true }));
}

export function validatorRoutes(validator: Validator): Route[] {
  return [
    ...logRoutes(validator, {
      submit: (submission) => validator.submit(submission),
      toss: (position) => tossDocumentOf(validator, position),
    }),
    {
      method: "GET",
      path: "/evidence",
      isShared: true,
      handle: () => json(evidenceDocument(validator.committee, validator.evidence())),
    },
  ];
}
