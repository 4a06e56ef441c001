import type { RefusalName } from "../service/messages.ts";

/** `unreachable`: the request was not delivered. `silent`: it may have been. */
export type FaultKind = RefusalName | "unreachable" | "silent" | "false" | "pruned";

/** How the message of a `pruned` fault begins. */
export const PRUNED_CAUSE = "its log starts at position";

/** One validator's failure to serve one request. Another may serve it. */
export class Fault extends Error {
  /** `first` goes with `pruned`: where the validator says that its log starts. */
  constructor(readonly kind: FaultKind, message: string, readonly first?: number) {
    super(message);
  }
}
