/**
 * The verifying client over `fetch` alone, for pages and workers. It is a third of the size of
 * `web.ts`, and has neither NATS nor validators.
 *
 * @module
 */
import { portableCrypto } from "./protocol/crypto.ts";
import type { Client, ConnectOptions, Content } from "./transport/client/api.ts";
import { connectWith, type Runtime, verifyWith } from "./transport/client/connect.ts";
import type { Document } from "./transport/documents/types.ts";

export type {
  CallOptions,
  Client,
  ClientOptions,
  ConnectOptions,
  Content,
  Entry,
  FindOptions,
  SubmitOptions,
  TailOptions,
} from "./transport/client/api.ts";
export { AlephError, type ErrorCode } from "./transport/client/errors.ts";
export type {
  Document,
  EvidenceDocument,
  ProofDocument,
  TossDocument,
} from "./transport/documents/types.ts";
export type { Access } from "./transport/nats/access.ts";

const runtime: Runtime = { crypto: portableCrypto };

/** Connects to a network through the `http://` or `https://` addresses in `servers`. */
export async function connect(options: ConnectOptions): Promise<Client> {
  return await connectWith(runtime, options);
}

/**
 * Checks a proof, a toss or evidence of forks, offline. It throws unless the document holds and, with
 * `content`, is about that transaction.
 */
export function verify(
  committee: string | object,
  document: string | object,
  content?: Content,
): Document {
  return verifyWith(runtime, committee, document, content);
}
