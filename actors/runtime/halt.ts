import { messageOf } from "../../protocol/errors.ts";
import type { Disk } from "../ports.ts";

/** A failure that no restart can mend. It stops the validator at once. */
export class Halt extends Error {
  override name = "Halt";
}

/** After a failed write or flush nobody knows what the disk holds, so it stays failed. */
export function haltOnFailure(disk: Disk, halt: (error: Halt) => void): Disk {
  let failure: Halt | undefined;
  function guard<A extends unknown[], R>(
    verb: keyof Disk,
    call: (...args: A) => R,
  ): (...args: A) => R {
    return (...args) => {
      if (failure) throw failure;
      try {
        return call.apply(disk, args);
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
    list: guard("list", disk.list),
    size: guard("size", disk.size),
    read: guard("read", disk.read),
    append: guard("append", disk.append),
    overwrite: guard("overwrite", disk.overwrite),
    truncate: guard("truncate", disk.truncate),
    flush: guard("flush", disk.flush),
    replace: guard("replace", disk.replace),
    remove: guard("remove", disk.remove),
  };
}
