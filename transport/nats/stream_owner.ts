// Streams are named after a network, and two committees may choose one name. So a stream's
// description says whose it is, and no validator uses another committee's.
import { JetStreamApiError, StorageType, type StreamInfo } from "@nats-io/jetstream";
import type { Logger } from "../../actors/ports.ts";
import type { Committee } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Session } from "./server.ts";
import { isForbidden, type StreamPlan, unlessMissing } from "./streams.ts";

const MARK = /committee ([0-9a-f]{64})/;
const IN_MEMORY = "a replicated outbox stays in memory; delete it, and it is made on disk";

/** A stream of this network's name is not this committee's. */
export class NameClash extends Error {}

export class StreamOwner {
  /** Whether this validator has ordered anything, and so has used its streams before. */
  hasHistory: () => boolean = () => false;
  /**
   * A stream on disk that all validators of a server share. Whoever has that has the name, also while
   * a restart of the server has left the outboxes free for the taking.
   */
  lock: () => StreamPlan | undefined = () => undefined;
  /** The other queues on the server. The lock is not adopted while one of them is another's. */
  queues: () => readonly string[] = () => [];
  /** When each stream was made that it uses, but may not mark. */
  readonly #unmarked = new Map<string, string>();

  constructor(readonly committee: Committee, readonly logger: Logger) {}

  /** Creates the stream if it is missing. One that exists keeps the limits that its operator set. */
  async ensure(session: Session, plan: StreamPlan): Promise<StreamInfo> {
    const { streams } = session.manager;
    const info = await unlessMissing(streams.info(plan.name));
    if (info && this.#isOurs(info)) return info;
    const lock = this.lock();
    if (info && plan.name === lock?.name) await this.#checkQueues(session);
    if (lock && plan.name !== lock.name) {
      await this.ensure(session, lock).catch((error) => {
        if (error instanceof NameClash) throw error;
      });
    }
    const marked = { description: `Of committee ${this.committee.hash}`, ...plan };
    return info ? await this.#adopt(session, info, marked) : await streams.add(marked);
  }

  /** False if it is free to adopt. It throws if it is another's. */
  #isOurs(info: StreamInfo): boolean {
    const { name, description } = info.config;
    const owner = MARK.exec(description ?? "")?.[1];
    if (owner && owner !== this.committee.hash) {
      throw this.#clash(name, `belongs to committee ${owner}`);
    }
    if (owner || this.#unmarked.get(name) === info.created) return true;
    if (this.#isStrange(info)) throw this.#clash(name, "is older than this committee");
    return false;
  }

  async #checkQueues({ manager }: Session): Promise<void> {
    for (const name of this.queues()) {
      const info = await unlessMissing(manager.streams.info(name)).catch((error) => {
        if (!isForbidden(error)) throw error;
      });
      if (info) this.#isOurs(info);
    }
  }

  /** Of a stream with no mark: the first release made it, or an operator. */
  #isStrange({ created, config, state }: StreamInfo): boolean {
    const isOlder = Date.parse(created) < 1000 * this.committee.beaconGenesisSeconds;
    // An outbox's consumers are its readers, and may be this validator's peers.
    const isRead = config.storage === StorageType.File && state.consumer_count > 0;
    return isOlder && (state.messages > 0 || isRead) && !this.hasHistory();
  }

  async #adopt(session: Session, info: StreamInfo, plan: StreamPlan): Promise<StreamInfo> {
    const { name: stream, storage, num_replicas, description } = info.config;
    // Only an outbox has an age limit, and only its content can be spared.
    const mustMove = storage === StorageType.Memory && num_replicas > 1 &&
      plan.storage === StorageType.File && plan.max_age;
    try {
      if (mustMove) return await this.#moveToDisk(session, info, plan);
      const both = [description, plan.description].filter(Boolean).join("; ");
      return await session.manager.streams.update(stream, { description: both });
    } catch (error) {
      if (!isForbidden(error)) throw error;
      if (mustMove) this.logger("warn", IN_MEMORY, { stream, cause: messageOf(error) });
      this.#unmarked.set(stream, info.created);
      return info;
    }
  }

  /** Storage cannot be changed in place, and a stream can be made only while all replicas are up. */
  async #moveToDisk({ manager }: Session, info: StreamInfo, plan: StreamPlan): Promise<StreamInfo> {
    const followers = info.cluster?.replicas?.filter((it) => it.current && !it.offline) ?? [];
    if (followers.length + 1 < Math.max(info.config.num_replicas, plan.num_replicas!)) return info;
    await manager.streams.delete(plan.name);
    return await manager.streams.add(plan).catch((error) => {
      if (!(error instanceof JetStreamApiError)) throw error;
      this.logger("warn", IN_MEMORY, { stream: plan.name, cause: messageOf(error) });
      return manager.streams.add({ ...plan, storage: StorageType.Memory });
    });
  }

  #clash(name: string, what: string): NameClash {
    return new NameClash(
      `stream ${name} ${what}, so another network of this name uses the server, or did. Make this ` +
        "one with another --network, or use another server; if the other is gone for good, delete " +
        `the streams aleph_${this.committee.network}_*`,
    );
  }
}
