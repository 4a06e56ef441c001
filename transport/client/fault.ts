import type { RefusalName } from "../service/messages.ts";

/** `unreachable`: the request was not delivered. `silent`: it may have been. */
export type FaultKind = RefusalName | "unreachable" | "silent" | "false";

/** One validator's failure to serve one request. Another may serve it. */
export class Fault extends Error {
  constructor(readonly kind: FaultKind, message: string) {
    super(message);
  }
}
