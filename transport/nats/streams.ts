import {
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamManager,
  type StreamConfig,
  type StreamInfo,
} from "@nats-io/jetstream";
import { errors, type Msg, type MsgHdrs } from "@nats-io/nats-core";
import { REQUEST_TIMEOUT_MS, type Session } from "./server.ts";

/** How often a task with nothing to do looks whether its stream is still there. */
export const CHECK_INTERVAL_MS = 3000;

export type StreamPlan = Partial<StreamConfig> & { name: string };

/** Gives `undefined` where JetStream says that the stream, consumer or message does not exist. */
export async function unlessMissing<T>(request: Promise<T>): Promise<T | undefined> {
  const { StreamNotFound, ConsumerNotFound, NoMessageFound } = JetStreamApiCodes;
  const missing: number[] = [StreamNotFound, ConsumerNotFound, NoMessageFound];
  try {
    return await request;
  } catch (error) {
    if (error instanceof JetStreamApiError && missing.includes(error.code)) return undefined;
    throw error;
  }
}

/** Whether the server's configuration does not let this user make the request. */
export function isForbidden(error: unknown): boolean {
  return error instanceof Error && error.cause instanceof errors.PermissionViolationError;
}

/** It throws unless this answer of a stream says that the message is stored. */
export function checkStored(answer: Msg): void {
  const { error } = answer.json<{ error?: { description: string } }>();
  if (error) throw new Error(error.description);
}

/** Resolves once a stream has stored the message. */
export async function store(
  { connection }: Session,
  subject: string,
  data: Uint8Array,
  headers?: MsgHdrs,
): Promise<void> {
  checkStored(await connection.request(subject, data, { headers, timeout: REQUEST_TIMEOUT_MS }));
}

/** The stream's state now. It throws unless this is still the stream that `known` describes. */
export async function recheckStream(
  { streams }: JetStreamManager,
  known: StreamInfo,
): Promise<StreamInfo> {
  const info = await streams.info(known.config.name);
  if (info.created !== known.created || info.state.last_seq < known.state.last_seq) {
    throw new Error("the stream was made anew");
  }
  if (info.config.description !== known.config.description) {
    throw new Error("the stream may have changed hands");
  }
  return info;
}
