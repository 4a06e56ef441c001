import { type Committee, rankOf, type Seat } from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { DecodeError, messageOf, ProofError } from "../../protocol/errors.ts";
import { networkFileOf } from "../documents/client_format.ts";
import { entrySchema } from "../documents/committee_format.ts";
import { type Document, verifyDocument } from "../documents/documents.ts";
import { markedEncodingOf } from "../documents/encoding.ts";
import { parseJson } from "../documents/json.ts";
import type { Access } from "../nats/access.ts";
import { type Connection, connectThrough, type DialOptions } from "../nats/connection.ts";
import { urlsOf } from "../nats/names.ts";
import { pinnedAccess, standInAccess } from "../nats/pinning.ts";
import { webSocketPipe } from "../nats/websocket_pipe.ts";
import type { CallOptions, Client, ClientOptions, ConnectOptions, Content } from "./api.ts";
import type { Channel } from "./channel.ts";
import { VerifyingClient } from "./client.ts";
import { checkAbout, idOf } from "./content.ts";
import { AlephError } from "./errors.ts";
import { natsChannel } from "./nats_channel.ts";

/** What differs between runtimes. */
export interface Runtime {
  readonly crypto: Crypto;
  readonly dialTcp?: (url: string, access: Access, options: DialOptions) => Promise<Connection>;
}

/** As a file is read: UTF-8, or UTF-16 with its byte-order mark. */
function textOf(name: string, source: ArrayBuffer | ArrayBufferView): string {
  const bytes = ArrayBuffer.isView(source)
    ? new Uint8Array(source.buffer, source.byteOffset, source.byteLength)
    : new Uint8Array(source);
  try {
    return new TextDecoder(markedEncodingOf(bytes) ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`${name} is not text`);
  }
}

function jsonOf(name: string, source: string | object): unknown {
  if (source instanceof ArrayBuffer || ArrayBuffer.isView(source)) source = textOf(name, source);
  return typeof source === "string" ? parseJson(name, source.replace(/^\uFEFF/, "")) : source;
}

export function parseCommittee(source: string | object, crypto: Crypto): Committee {
  return parseNetwork(source, crypto).committee;
}

/** A committee file, or a client's file with its login. */
function parseNetwork(
  source: string | object,
  crypto: Crypto,
): { committee: Committee; nkeySeed: string | undefined } {
  const name = "the committee file";
  try {
    if (typeof source === "string" && /^[^{]*\.jsonc?$/.test(source)) {
      throw new Error("give the committee file's text, not its name");
    }
    return networkFileOf(name, jsonOf(name, source), crypto);
  } catch (error) {
    throw new AlephError("invalid", messageOf(error));
  }
}

export function verifyWith(
  { crypto }: Runtime,
  committee: string | object,
  document: string | object,
  content?: Content,
): Document {
  const parsed = parseCommittee(committee, crypto);
  try {
    const id = content === undefined ? undefined : idOf(crypto, content);
    const verified = verifyDocument(parsed, jsonOf("the document", document));
    if (id !== undefined) checkAbout(verified, id);
    return verified;
  } catch (error) {
    const isFalse = error instanceof ProofError || error instanceof DecodeError;
    throw new AlephError(isFalse ? "false-proof" : "invalid", messageOf(error));
  }
}

function isWebSocket(url: string): boolean {
  return /^wss?:\/\/[^/@]+(\/|$)/.test(url);
}

function checkedUrl(url: string, { dialTcp }: Runtime): string {
  if (isWebSocket(url)) {
    if (typeof WebSocket === "function") return url;
    throw new AlephError("invalid", "this runtime has no WebSocket; use nats:// or Node 22");
  }
  const { data } = entrySchema.safeParse(url);
  if (data && dialTcp) return data;
  throw new AlephError(
    "invalid",
    dialTcp
      ? "a server must be like nats://host:4222, or tls://, ws:// or wss://, without credentials"
      : "a browser needs `servers` like wss://host:8443, the WebSocket ports of the NATS servers",
  );
}

function checkedEntry(entry: string, runtime: Runtime): string {
  return urlsOf(entry).map((url) => checkedUrl(url, runtime)).join(",");
}

/** One address stands for all members there will ever be, and a list for those of this committee. */
function entriesOf(
  runtime: Runtime,
  committee: Committee,
  servers: ConnectOptions["servers"],
): (seat: Seat) => string | undefined {
  const given = [servers ?? committee.members.map(({ nats }) => nats)].flat();
  if (given.some((entry) => typeof entry !== "string")) {
    throw new AlephError("invalid", "servers must be an address, or a list of addresses");
  }
  if (given.length !== 1 && given.length !== committee.size) {
    throw new AlephError("invalid", `give 1 server or ${committee.size}, not ${given.length}`);
  }
  const entries = given.map((entry) => checkedEntry(entry, runtime));
  if (servers !== undefined && entries.length === 1) return () => entries[0];
  return ({ number, nats }) =>
    entries[rankOf(committee, number)] ?? (runtime.dialTcp && entrySchema.safeParse(nats).data);
}

export async function connectWith(
  runtime: Runtime,
  given: ConnectOptions,
): Promise<Client> {
  const { committee, nkeySeed } = parseNetwork(given?.committee, runtime.crypto);
  const { committee: _, servers, access = {}, ...options } = given;
  const channel = natsChannel((url, dialing, { served, committee: { members } }) => {
    const stated = typeof access === "function" ? access(url) : access;
    if (isWebSocket(url)) {
      return connectThrough(webSocketPipe(url), pinnedAccess([], url, stated, nkeySeed), dialing);
    }
    const own = pinnedAccess([...served, ...members], url, standInAccess(served, stated), nkeySeed);
    return runtime.dialTcp!(url, own, dialing);
  }, entriesOf(runtime, committee, servers));
  const client = await connectOver(channel, committee, options);
  client.watchHandovers();
  return client;
}

/** Resolves once a validator has answered. */
export async function connectOver(
  channel: Channel,
  committee: Committee,
  { signal, ...options }: ClientOptions & CallOptions,
): Promise<VerifyingClient> {
  signal?.throwIfAborted();
  const client = new VerifyingClient(committee, channel, options);
  const abort = (): void => client.knownLog.close();
  signal?.addEventListener("abort", abort);
  const failure = await client.knownLog.survey();
  signal?.removeEventListener("abort", abort);
  if (!failure && !signal?.aborted) return client;
  await client.close();
  throw signal?.aborted ? signal.reason : failure;
}
