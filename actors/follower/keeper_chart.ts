import { setup } from "xstate";
import type { DamageError } from "../store/file.ts";

const BEAT_MS = 1000;

export interface KeeperInput {
  readonly spaceWatch: { beat(): void };
  readonly certificates: { flush(): void };
}

/** Opening the log again will mend it. */
export type KeeperEvent = { type: "logDamaged"; error: DamageError };

/** Looks after a follower's disk. */
export const keeper = setup({
  types: {
    input: {} as KeeperInput,
    context: {} as { shared: KeeperInput },
    events: {} as KeeperEvent,
  },
  actions: {
    beat: ({ context: { shared } }) => {
      shared.spaceWatch.beat();
      shared.certificates.flush();
    },
    fail: ({ event }) => {
      throw event.error;
    },
  },
}).createMachine({
  id: "keeper",
  context: ({ input: shared }) => ({ shared }),
  on: { logDamaged: { actions: "fail" } },
  initial: "waiting",
  states: {
    waiting: { after: { [BEAT_MS]: { target: "waiting", reenter: true, actions: "beat" } } },
  },
});
