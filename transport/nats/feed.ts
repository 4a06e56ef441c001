// The log as a JetStream stream. The stream itself says where to go on. It outlives a validator's
// disk, so its last entries are first compared with the log, which may have been restored.
//
// Where the log no longer holds the feed's next position, the feed goes on at the first that is kept,
// and says so in a header. Its _offset_ is its last sequence number less its next position: each
// stray raises that by one, and each position that is left out lowers it.
import { DiscardPolicy, StorageType, type StreamInfo } from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import type { LogEntry, LogHolder, Validator } from "../../actors/api.ts";
import type { Disk, Logger } from "../../actors/ports.ts";
import { KiB, MiB } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import { pause, scoped } from "../timing/pause.ts";
import type { NatsBus } from "./bus.ts";
import type { TaskSteps } from "./faults.ts";
import { type FeedEnd, FeedReader } from "./feed_reader.ts";
import { writeFeed } from "./feed_writer.ts";
import { HintFile } from "./hint_file.ts";
import { feedOf, type StreamName } from "./names.ts";
import type { Session } from "./server.ts";
import { CHECK_INTERVAL_MS, isForbidden, recheckStream } from "./streams.ts";

const FEED_BYTES = 256 * MiB;
/** One write is in flight at a time, and takes a part of a second, so that it yields to ordering. */
const BATCH_ENTRIES = 512;
const [MIN_BATCH_BYTES, HEADER_BYTES] = [32 * KiB, 256];
const COMPARED_ENTRIES = 64;
const COMPARE_INTERVAL_MS = 500;
/** A feed that stays so long ahead of a validator that has caught up holds entries that are lost. */
const AHEAD_MS = 5000;

/** How many strays or left-out positions the stream made at `created` has. A purge hides that. */
interface Tally {
  readonly created: string;
  readonly count: number;
}

const tallyCodec = c.struct<Tally>({ created: c.text(64), count: c.natural });

function countIn(file: HintFile<Tally>, { created }: StreamInfo): number {
  const tally = file.read();
  return tally?.created === created ? tally.count : 0;
}

export interface FeedBus extends Pick<NatsBus, "home" | "owner" | "replicas" | "stepsOf"> {
  readonly options: { readonly logger: Logger };
}

/** Whether it follows, or it orders and no peer claims a longer log. */
function hasCaughtUp(holder: LogHolder): boolean {
  const status = holder.status();
  if (status.state !== "ordering") return status.state === "following";
  return status.peers.every((peer) => peer.link !== "up" || peer.length <= status.length);
}

class Feed {
  readonly opened: PromiseWithResolvers<void> = Promise.withResolvers();
  readonly #name: StreamName;
  readonly #strays: HintFile<Tally>;
  readonly #skipped: HintFile<Tally>;
  readonly #steps: TaskSteps;
  /** The stream that was made at that time is known to be the log below that position. */
  #sound = { created: "", position: 0 };

  constructor(readonly bus: FeedBus, readonly holder: LogHolder, disk: Disk, name: StreamName) {
    this.#name = name;
    this.#strays = new HintFile(disk, "feed.strays", tallyCodec);
    this.#skipped = new HintFile(disk, "feed.skipped", tallyCodec);
    this.#steps = bus.stepsOf("feed", `stream ${this.#name.stream}`);
  }

  async run(session: Session): Promise<void> {
    const { signal, manager } = session;
    const info = await this.#steps.run("open", signal, this.#open(session));
    this.opened.resolve();
    let end = await this.#steps.run("read back", signal, this.#resume(session, info));
    if (end === undefined) return;
    let sequence = info.state.last_seq;
    this.#noteOffset(info, sequence - end.position);
    while (!signal.aborted) {
      const { position }: FeedEnd = end;
      this.#sound = { created: info.created, position };
      const first: number = Math.max(position, this.holder.first);
      if (first < this.holder.length) {
        const entries = this.#batch(session, first);
        const writing: Promise<FeedEnd> = writeFeed(
          session,
          info,
          this.#name.subject,
          entries,
          sequence,
          end,
        );
        if (first > position) {
          const message = "the feed leaves out entries that the log no longer holds";
          this.bus.options.logger("warn", message, { stream: this.#name.stream, position, first });
        }
        end = await this.#steps.run("write to", signal, writing);
        sequence += entries.length;
        // Only now: if the mark were not stored, a later run would pass the gap without one.
        if (first > position) this.#noteOffset(info, sequence - end.position);
        continue;
      }
      // The write that failed may have been stored after all.
      this.#steps.worked("write to");
      if (!await this.#awaitEntry(first, signal)) await recheckStream(manager, info);
    }
  }

  #open(session: Session): Promise<StreamInfo> {
    return this.bus.owner.ensure(session, {
      name: this.#name.stream,
      subjects: [this.#name.subject],
      // The first release looks for these very words.
      description: `The log of committee ${this.holder.committee.hash}`,
      storage: StorageType.File,
      discard: DiscardPolicy.Old,
      max_bytes: FEED_BYTES,
      duplicate_window: nanos(1000),
      num_replicas: this.bus.replicas,
    });
  }

  #offsetOf(info: StreamInfo): number {
    return countIn(this.#strays, info) - countIn(this.#skipped, info);
  }

  #noteOffset(info: StreamInfo, offset: number): void {
    const change = offset - this.#offsetOf(info);
    if (change === 0) return;
    const file = change > 0 ? this.#strays : this.#skipped;
    file.write({ created: info.created, count: countIn(file, info) + Math.abs(change) });
  }

  /** Where to go on, or `undefined` if the stream has to be made anew. */
  async #resume(session: Session, info: StreamInfo): Promise<FeedEnd | undefined> {
    const { holder } = this;
    const reader = new FeedReader(session, info);
    const { position: end, since } = await reader.end(this.#offsetOf(info));
    const offset = info.state.last_seq - end;
    const at = (position: number | undefined): FeedEnd | undefined =>
      position === undefined ? undefined : { position, since: Math.min(since, position) };
    let from = this.#sound.created === info.created ? this.#sound.position : 0;
    for (let behindMs = performance.now(); !session.signal.aborted;) {
      const to = Math.min(end, holder.length);
      // Among replicas, a stray may have left a gap anywhere in the last write.
      const isWhole = to - from <= BATCH_ENTRIES || (to === end && info.config.num_replicas > 1);
      const depth = isWhole ? BATCH_ENTRIES : COMPARED_ENTRIES;
      const differences = reader.differences(holder, {
        from: Math.max(from, since),
        to,
        offset,
        depth,
      });
      const { value: wrong } = await differences.next();
      if (wrong !== undefined) return at(await this.#mend(session, wrong, differences));
      if (to === end) return at(end);
      this.#steps.worked("read back");
      if (to > from || !hasCaughtUp(holder)) behindMs = performance.now();
      if (performance.now() - behindMs > AHEAD_MS) return at(await this.#mend(session, to, []));
      from = to;
      await pause(COMPARE_INTERVAL_MS, session.signal);
      await recheckStream(session.manager, info);
    }
  }

  /** Deletes the stream. Where it may not, it gives the lowest position that must be fed again. */
  async #mend(
    { manager }: Session,
    position: number,
    lower: AsyncIterable<number> | number[],
  ): Promise<number | undefined> {
    const { logger } = this.bus.options;
    const { stream } = this.#name;
    try {
      await manager.streams.delete(stream);
      logger("warn", "the feed differed from the log, and is made anew", { stream, position });
      return undefined;
    } catch (error) {
      if (!isForbidden(error)) throw error;
    }
    for await (position of lower);
    const message = "the feed differs from the log and may not be deleted, so it steps back";
    logger("warn", message, { stream, position });
    return position;
  }

  #batch(session: Session, from: number): LogEntry[] {
    let room = Math.max(MIN_BATCH_BYTES, session.connection.monitor.up.bytesPerSecond / 4);
    const entries: LogEntry[] = [];
    for (const entry of this.holder.entries(from, BATCH_ENTRIES)) {
      entries.push(entry);
      if ((room -= entry.data.length + HEADER_BYTES) <= 0) break;
    }
    return entries;
  }

  /** False if none comes before the stream is due for a check. */
  #awaitEntry(position: number, signal: AbortSignal): Promise<boolean> {
    return scoped(signal, (scope) =>
      Promise.race([
        this.holder.until(() => this.holder.length > position, scope.signal).then(() => true),
        pause(CHECK_INTERVAL_MS, scope.signal).then(() => false),
      ]));
  }
}

/** Publishes a log until the bus is closed. Resolves once the stream exists. */
export function startFeedAs(
  name: StreamName,
  bus: FeedBus,
  holder: LogHolder,
  disk: Disk,
): Promise<void> {
  const feed = new Feed(bus, holder, disk, name);
  bus.home.run("feed", (session) => feed.run(session));
  return feed.opened.promise;
}

export function startFeed(bus: NatsBus, validator: Validator, disk: Disk): Promise<void> {
  return startFeedAs(feedOf(validator.committee.network, validator.index), bus, validator, disk);
}
