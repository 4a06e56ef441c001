// The log as an application that takes sealed operations reads it.
//
// Whether an entry has a plaintext, and which, follows from the log alone. So a replica waits for each
// answer, however long that takes. To skip one that is slow would split it from the others.
import type { Committee } from "../../protocol/committee.ts";
import { readSealed } from "../../protocol/sealed/format.ts";
import type { Client, Entry } from "../client/api.ts";
import { AlephError } from "../client/errors.ts";
import { pause } from "../timing/pause.ts";
import type { OpenedEntry } from "./machine.ts";
import type { OperationFormat } from "./operation.ts";

/** So many entries are opened at once, at most. */
const AHEAD = 8;
const AGAIN_MS = 250;

async function opened(client: Client, entry: Entry, signal: AbortSignal): Promise<OpenedEntry> {
  for (;; await pause(AGAIN_MS, signal)) {
    try {
      return { ...entry, plaintext: await client.open(entry.position, { signal }) };
    } catch (error) {
      if (!(error instanceof AlephError && error.code === "unavailable")) throw error;
    }
  }
}

/** Abort the signal once it has ended, so that what it has begun ends too. */
export async function* openedLog(
  client: Client,
  committee: Committee,
  format: OperationFormat,
  from: number,
  signal: AbortSignal,
): AsyncGenerator<OpenedEntry, void, void> {
  const entries = client.tail({ from, signal });
  const ahead: Promise<OpenedEntry>[] = [];
  for (;;) {
    const next = entries.next();
    const arrived = next.then(() => undefined, () => undefined);
    while (ahead[0]) {
      const first = await (ahead.length < AHEAD ? Promise.race([ahead[0], arrived]) : ahead[0]);
      if (!first) break;
      ahead.shift();
      yield first;
    }
    const { value: entry } = await next;
    if (!entry) return;
    const isOwn = format.isSealedKey(entry.key) && readSealed(committee, entry);
    if (!isOwn && ahead.length === 0) yield entry;
    else {
      ahead.push(isOwn ? opened(client, entry, signal) : Promise.resolve(entry));
      // It is thrown in its turn.
      ahead.at(-1)!.catch(() => {});
    }
  }
}
