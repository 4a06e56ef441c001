import type { Bus } from "../ports.ts";
import type { Uses } from "../shared.ts";
import type { Journal } from "../store/journal.ts";
import type { Outbox } from "./outbox.ts";
import type { Peers } from "./peers.ts";
import type { Probes } from "./probes.ts";
import type { Twins } from "./twins.ts";

export type LinkInput =
  & Uses<
    | "committee"
    | "me"
    | "nowMs"
    | "logger"
    | "counters"
    | "mail"
    | "dispatcher"
    | "outbox"
    | "currentEpoch"
  >
  & {
    readonly bus: Bus;
    readonly peers: Peers;
    readonly probes: Pick<Probes, "takeEcho">;
    readonly twins: Twins;
    readonly outbox: Pick<Outbox, "connect">;
    readonly journal: Pick<Journal, "witness">;
  };
