// Closes a queue that no member reads, so that it acknowledges nothing that would never be ordered.
//
// The stream first stops listening on its subject, which loses nothing that it holds. Once it is empty
// it is sealed and listens again, so that publishers get an error. It cannot be sealed sooner, as it
// could then not be trimmed. The state that follows the seal is final, which settles the race with
// publishers. A shared queue that a later member may need is not sealed, and must stay quiet instead.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import type { Queue } from "./queue.ts";
import type { Session } from "./server.ts";
import { isForbidden } from "./streams.ts";

/** Far longer than a server takes to store what it had received before the queue closed. */
const QUIET_MS = 1000;
/** No seal can be undone, and new keys in an old home find the old server's streams. */
const INHERITED =
  "a validator that had this home has sealed it; stop this one, and move nats/ away";

export class QueueGate {
  /** It refuses publishers, and all that it took is in the log. */
  isDrained = false;
  #quiet: { readonly sequence: number; readonly sinceMs: number } | undefined;

  constructor(readonly queue: Queue) {}

  /** Takes the next step, if one is due. All up to sequence number `ordered` is in the log. */
  async adjust(session: Session, { config, state }: StreamInfo, ordered: number): Promise<void> {
    const { duty, subject, closedSubject, kind, contact } = this.queue;
    const isClosed = config.subjects?.includes(closedSubject);
    const wasQuiet = this.#quiet;
    [this.isDrained, this.#quiet] = [false, undefined];
    if (duty !== "drain") {
      if (duty === "read" && config.sealed && kind === "shared" && contact.server) {
        throw new Error(INHERITED);
      }
      if (duty === "read" && isClosed) await this.#update(session, { subjects: [subject] });
      return;
    }
    if (config.sealed) {
      this.isDrained = state.messages === 0 || ordered >= state.last_seq;
      return;
    }
    if (!isClosed) return await this.#update(session, { subjects: [closedSubject] });
    if (state.messages > 0) return;
    if (kind === "direct" || contact.server) {
      return await this.#update(session, { subjects: [subject], sealed: true });
    }
    const [sequence, nowMs] = [state.last_seq, performance.now()];
    this.#quiet = wasQuiet?.sequence === sequence ? wasQuiet : { sequence, sinceMs: nowMs };
    this.isDrained = nowMs - this.#quiet.sinceMs >= QUIET_MS;
  }

  async #update({ manager }: Session, change: Partial<StreamConfig>): Promise<void> {
    await manager.streams.update(this.queue.stream, change).catch((error) => {
      if (!isForbidden(error)) throw error;
      throw new Error("the server's configuration forbids that; run nats-config again");
    });
  }
}
