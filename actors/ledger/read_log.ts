import { Refusal } from "../api.ts";
import { DamageError } from "../store/file.ts";
import type { Node } from "../validator/state.ts";

/** Reads from the log. If its index turns out damaged, the validator restarts and builds it again. */
export function readLog<T>(node: Node, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    node.log.index.discard();
    node.mail.post("ledger", { type: "logDamaged", error });
    throw new Refusal("unavailable", `${error.message}, and is being built again`);
  }
}
