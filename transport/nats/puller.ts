import type { Msg, Subscription } from "@nats-io/nats-core";
import { placeOf, statusOf, type StreamPlace } from "./raw_message.ts";
import type { Session } from "./server.ts";

/** The statuses with which a server ends a request in the ordinary way. */
const ORDINARY_END = /^(404|408|409 (Message Size Exceeds MaxBytes|Batch Completed))/i;
const TOO_LARGE = /^409 Message Size Exceeds MaxBytes/i;

/** How long past a request's expiry the server's last word on it may come. */
const GRACE_MS = 1000;
const MAX_SILENCES = 3;

export interface Pull {
  readonly messages: number;
  readonly bytes: number;
  /** How long the server waits for more. */
  readonly waitMs: number;
}

/** `too-small`: the next message is larger than the request. */
export type Pulled = "answered" | "unanswered" | "too-small";

interface OpenPull {
  readonly replyTo: string;
  messages: number;
  bytes: number;
  isEmpty: boolean;
  end(outcome: Pulled | Error): void;
}

/** Asks a pull consumer for messages, one request at a time. */
export class Puller {
  readonly #inbox: string;
  readonly #subscription: Subscription;
  #open: OpenPull | undefined;
  #requests = 0;
  #silences = 0;

  /** If `receive` throws, the request fails with that error. */
  constructor(
    readonly session: Session,
    readonly stream: string,
    readonly consumer: string,
    readonly receive: (message: Msg, place: StreamPlace) => void,
  ) {
    this.#inbox = session.newInbox();
    this.#subscription = session.connection.subscribe(`${this.#inbox}.*`, {
      callback: (error, message) => {
        try {
          if (error) throw error;
          this.#take(message);
        } catch (error) {
          this.#open?.end(error as Error);
        }
      },
    });
  }

  /** Resolves once the server has sent all that it will for this request. */
  pull({ messages, bytes, waitMs }: Pull): Promise<Pulled> {
    const { connection, signal } = this.session;
    return new Promise((resolve, reject) => {
      if (signal.aborted) return resolve("unanswered");
      const replyTo = `${this.#inbox}.${this.#requests++}`;
      connection.publish(
        `$JS.API.CONSUMER.MSG.NEXT.${this.stream}.${this.consumer}`,
        JSON.stringify({ batch: messages, max_bytes: bytes, expires: waitMs * 1e6 }),
        { reply: replyTo },
      );
      const end = (outcome: Pulled | Error): void => {
        cancel();
        signal.removeEventListener("abort", stop);
        this.#open = undefined;
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      const stop = (): void => end("unanswered");
      // A busy server may let a request expire without a word. In a cluster, silence may also
      // mean that deliveries were lost between servers.
      const giveUp = (): void => {
        const isHarmless = ++this.#silences < MAX_SILENCES && !connection.info?.cluster;
        end(isHarmless ? "unanswered" : new Error(`consumer ${this.consumer} does not answer`));
      };
      const cancel = connection.monitor.after(waitMs + GRACE_MS, giveUp);
      signal.addEventListener("abort", stop);
      this.#open = { replyTo, messages, bytes, isEmpty: true, end };
    });
  }

  /** Ends the open request. Nothing more is received. */
  close(): void {
    this.#subscription.unsubscribe();
    this.#open?.end("answered");
  }

  #take(message: Msg): void {
    this.#silences = 0;
    const place = placeOf(message);
    if (place) this.receive(message, place);
    const open = this.#open;
    if (place) {
      if (!open) return;
      open.isEmpty = false;
      open.bytes -= (message as Msg & { size(): number }).size();
      if (--open.messages === 0 || open.bytes <= 0) open.end("answered");
    } else if (message.subject === open?.replyTo) {
      const status = statusOf(message);
      if (TOO_LARGE.test(status) && open.isEmpty) open.end("too-small");
      else if (ORDINARY_END.test(status)) open.end("answered");
      else open.end(new Error(`consumer ${this.consumer} answered ${status}`));
    }
  }
}
