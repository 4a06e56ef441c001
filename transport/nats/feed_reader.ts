// Reads a feed back, to learn where it ends and whether it is still the log.
import type { StreamInfo } from "@nats-io/jetstream";
import type { LogHolder } from "../../actors/api.ts";
import { MiB } from "../../protocol/bytes.ts";
import { ID_HEADER, MESSAGE_ID_HEADER, POSITION_HEADER } from "./names.ts";
import type { Session } from "./server.ts";
import { unlessMissing } from "./streams.ts";

/** A comparison also ends once so much has matched, since a message is read whole. */
const MATCHING_BYTES = 2 * MiB;

export interface FeedEnd {
  /** The position after its last entry. */
  readonly position: number;
  /** It leaves no position out from here on. */
  readonly since: number;
}

interface FeedEntry {
  readonly since: number;
  readonly position: number;
  readonly id: string;
  readonly bytes: number;
}

export class FeedReader {
  constructor(readonly session: Session, readonly info: StreamInfo) {}

  /** `offset` stands in for what the stream holds no more. */
  async end(offset: number): Promise<FeedEnd> {
    let seq = this.info.state.last_seq;
    for (let fed; (fed = await this.#read(seq)); seq--) {
      if (fed !== "stray") return { position: fed.position + 1, since: fed.since };
    }
    const position = Math.max(0, seq - offset);
    return { position, since: offset < 0 ? position : 0 };
  }

  /**
   * The positions below `to` that it lacks or has wrong, from the top down to `from`, or until
   * `depth` in a row are right. No entry is more than `offset` messages past its place, so `from`
   * must not be below a gap. What the log has pruned cannot be compared.
   */
  async *differences(
    log: Pick<LogHolder, "entries" | "first">,
    { from, to, offset, depth }: Record<"from" | "to" | "offset" | "depth", number>,
  ): AsyncGenerator<number, void> {
    let [seq, right, rightBytes] = [to + offset, 0, 0];
    for (let wanted = to - 1; wanted >= from && right < depth && rightBytes < MATCHING_BYTES;) {
      const fed = await this.#read(seq);
      if (!fed || wanted < log.first) return;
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
      const id = header.get(MESSAGE_ID_HEADER);
      const since = Number(/\.(\d+)\.\d+$/.exec(id)?.[1] ?? 0);
      const isOurs = id.endsWith(`.${seq}`) && Number.isSafeInteger(position);
      if (isOurs && position >= since && position - since < seq) {
        return { position, since, id: header.get(ID_HEADER), bytes: data.length };
      }
    } catch {
      // Its headers are malformed.
    }
    return "stray";
  }
}
