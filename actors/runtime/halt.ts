import { messageOf, SafetyError } from "../../protocol/errors.ts";
import type { Disk } from "../ports.ts";

/** A failure that no restart can mend. It stops the validator at once. */
export class Halt extends Error {
  override name = "Halt";
}

export function isFatal(error: unknown): boolean {
  return error instanceof Halt || error instanceof SafetyError;
}

/** After a failed write or flush nobody knows what the disk holds, so it stays failed. */
export function haltOnFailure(disk: Disk, halt: (error: Halt) => void): Disk {
  let failure: Halt | undefined;
  function guard<Verb extends keyof Disk>(verb: Verb): Disk[Verb] {
    return (...args: unknown[]): never => {
      if (failure) throw failure;
      try {
        return (disk[verb] as (...args: unknown[]) => never)(...args);
      } catch (cause) {
        failure = new Halt(
          `the disk failed (${verb} ${args[0] ?? ""}): ${messageOf(cause)}. ` +
            "Free space or repair it, then start the validator again",
          { cause },
        );
        halt(failure);
        throw failure;
      }
    };
  }
  return {
    list: guard("list"),
    size: guard("size"),
    read: guard("read"),
    append: guard("append"),
    overwrite: guard("overwrite"),
    truncate: guard("truncate"),
    flush: guard("flush"),
    replace: guard("replace"),
    remove: guard("remove"),
  };
}
