// Reads a feed back, to learn where it ends and whether it is still the log.
import type { StreamInfo } from "@nats-io/jetstream";
import type { Validator } from "../../actors/api.ts";
import { MiB } from "../../protocol/bytes.ts";
import { ID_HEADER, MESSAGE_ID_HEADER, POSITION_HEADER } from "./names.ts";
import type { Session } from "./server.ts";
import { unlessMissing } from "./streams.ts";

/** A comparison also ends once so much has matched, since a message is read whole. */
const MATCHING_BYTES = 2 * MiB;

interface FeedEntry {
  readonly position: number;
  readonly id: string;
  readonly bytes: number;
}

export class FeedReader {
  constructor(readonly session: Session, readonly info: StreamInfo) {}

  /** The position after its last entry. `strays` stands in for what the stream holds no more. */
  async end(strays: number): Promise<number> {
    let seq = this.info.state.last_seq;
    for (let fed; (fed = await this.#read(seq)); seq--) {
      if (fed !== "stray") return fed.position + 1;
    }
    return Math.max(0, seq - strays);
  }

  /**
   * The positions below `to` that it lacks or has wrong, from the top down to `from`, or until
   * `depth` in a row are right. No entry is more than `strays` messages past its place.
   */
  async *differences(
    log: Pick<Validator, "entries">,
    { from, to, strays, depth }: Record<"from" | "to" | "strays" | "depth", number>,
  ): AsyncGenerator<number, void> {
    let [seq, right, rightBytes] = [to + strays, 0, 0];
    for (let wanted = to - 1; wanted >= from && right < depth && rightBytes < MATCHING_BYTES;) {
      const fed = await this.#read(seq);
      if (!fed) return;
      if (fed === "stray") seq--;
      else if (fed.position > wanted) seq -= fed.position - wanted;
      else if (fed.position === wanted && fed.id === log.entries(wanted, 1)[0]?.id) {
        [seq, wanted, right, rightBytes] = [seq - 1, wanted - 1, right + 1, rightBytes + fed.bytes];
      } else {
        if (fed.position === wanted) seq--;
        [right, rightBytes] = [0, 0];
        yield wanted--;
      }
    }
  }

  async #read(seq: number): Promise<FeedEntry | "stray" | undefined> {
    const { config: { name }, state } = this.info;
    if (seq < Math.max(state.first_seq, 1)) return undefined;
    const message = await unlessMissing(this.session.manager.streams.getMessage(name, { seq }));
    if (!message) return undefined;
    try {
      const { header, data } = message;
      const position = Number(header.get(POSITION_HEADER) || NaN);
      const isOurs = header.get(MESSAGE_ID_HEADER).endsWith(`.${seq}`);
      if (isOurs && Number.isSafeInteger(position) && position >= 0 && position < seq) {
        return { position, id: header.get(ID_HEADER), bytes: data.length };
      }
    } catch {
      // Its headers are malformed.
    }
    return "stray";
  }
}
