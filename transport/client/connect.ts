import type { Committee } from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { DecodeError, messageOf, ProofError } from "../../protocol/errors.ts";
import { type NetworkFile, networkFileOf } from "../documents/client_format.ts";
import { type Document, verifyDocument } from "../documents/documents.ts";
import { markedEncodingOf } from "../documents/encoding.ts";
import { parseJson } from "../documents/json.ts";
import type { CallOptions, Client, ClientOptions, ConnectOptions, Content } from "./api.ts";
import type { Channel } from "./channel.ts";
import { VerifyingClient } from "./client.ts";
import { checkAbout, idOf } from "./content.ts";
import { AlephError } from "./errors.ts";
import { isHttpUrl } from "./http.ts";
import { httpChannel } from "./http_channel.ts";
import { Places } from "./http_places.ts";
import { isWorker, WorkerClient } from "./worker_client.ts";

/** What differs between runtimes. */
export interface Runtime {
  readonly crypto: Crypto;
  /** Absent in the import for HTTP alone. */
  readonly overNats?: (
    network: NetworkFile,
    servers: readonly string[] | undefined,
    access: ConnectOptions["access"],
  ) => Channel;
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
): NetworkFile {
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

const MAX_SERVERS = 256;
/** `connect` begins no further round of spare addresses after so long. */
const SPARES_MS = 5000;

function serversOf(servers: ConnectOptions["servers"]): readonly string[] | undefined {
  const given = servers == null ? undefined : [servers].flat();
  if (!given?.some((entry) => typeof entry !== "string")) return given;
  throw new AlephError("invalid", "servers must be an address, or a list of addresses");
}

/** The messages leave the addresses out, as one may hold a password. */
function checkHttp(urls: readonly string[], access: ConnectOptions["access"]): void {
  const cause = !urls.every(isHttpUrl)
    ? "with one HTTP address, each of `servers` must be like http://host:7400 or " +
      "https://user:password@host/path, with %2F, %3F and %23 for /, ? and # in a password"
    : urls.length > MAX_SERVERS
    ? `give at most ${MAX_SERVERS} servers`
    : access && "`access` is for NATS; over HTTP, a proxy's login goes in its address";
  if (cause) throw new AlephError("invalid", cause);
}

async function connectOverHttp(
  urls: readonly string[],
  committee: Committee,
  options: ClientOptions & CallOptions,
): Promise<Client> {
  const places = new Places(urls.length, committee);
  const openChannel = (): Channel => httpChannel(urls, { places });
  const client = await connectOver(openChannel(), committee, options);
  if (!isWorker()) return client;
  await client.close();
  const [{ context }, { signal: _, ...kept }] = [client.knownLog, options];
  return new WorkerClient(context.committee, openChannel, kept, context.experience);
}

export async function connectWith(runtime: Runtime, given: ConnectOptions): Promise<Client> {
  const network = parseNetwork(given?.committee, runtime.crypto);
  const { committee: _, servers: stated, access, ...options } = given;
  const servers = serversOf(stated);
  if (servers?.some((url) => /^https?:/i.test(url))) {
    checkHttp(servers, access);
    return await connectOverHttp(servers, network.committee, options);
  }
  if (!runtime.overNats) {
    throw new AlephError("invalid", "this import needs `servers` like http://host:7400");
  }
  const channel = runtime.overNats(network, servers, access);
  const client = await connectOver(channel, network.committee, options);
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
  const endMs = performance.now() + SPARES_MS;
  let failure = await client.knownLog.survey();
  // Every second round is of spare addresses.
  for (
    let spares = (channel.detours ?? 0) + 1 - committee.size;
    spares > 0 && failure?.code === "unavailable" && performance.now() < endMs;
    spares -= committee.size / 2
  ) failure = await client.knownLog.survey();
  signal?.removeEventListener("abort", abort);
  if (!failure && !signal?.aborted) return client;
  await client.close();
  throw signal?.aborted ? signal.reason : failure;
}
