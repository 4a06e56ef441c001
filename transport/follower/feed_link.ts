import type { BusFault, Logger } from "../../actors/ports.ts";
import type { Committee } from "../../protocol/committee.ts";
import { TaskSteps } from "../nats/faults.ts";
import type { FeedBus } from "../nats/feed.ts";
import { randomToken, Server, type ServerOptions } from "../nats/server.ts";
import { StreamOwner } from "../nats/stream_owner.ts";
import { aborted } from "../timing/pause.ts";

/** A follower's link to the server that holds its feed. */
export class FeedLink implements FeedBus {
  readonly home: Server;
  readonly owner: StreamOwner;
  readonly #steps: TaskSteps[] = [];
  #down: string | undefined;

  constructor(
    committee: Committee,
    readonly replicas: number,
    readonly options: Pick<ServerOptions, "entry" | "access"> & { readonly logger: Logger },
  ) {
    const onDown = (reason: string): void => void (this.#down = reason);
    this.home = new Server({ ...options, inboxPrefix: `_INBOX.${randomToken()}`, onDown });
    this.owner = new StreamOwner(committee, options.logger);
    this.home.run("link", ({ signal }) => (this.#down = undefined, aborted(signal)));
  }

  stepsOf(part: BusFault["part"], object: string): TaskSteps {
    this.#steps.push(new TaskSteps(part, object));
    return this.#steps.at(-1)!;
  }

  faults(): BusFault[] {
    return this.#down
      ? [{ part: "feed", cause: this.#down }]
      : this.#steps.flatMap((steps) => steps.fault ?? []);
  }

  close(): Promise<void> {
    return this.home.close();
  }
}
