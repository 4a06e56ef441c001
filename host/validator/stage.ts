import type { LogHolder } from "../../actors/api.ts";
import type { Contact } from "../../protocol/committee.ts";
import type { Route } from "../http/router.ts";

/** What runs on a home's data/ and port for a time: a validator, or a follower. */
export interface Stage<Holder extends LogHolder = LogHolder> {
  readonly holder: Holder;
  readonly routes: readonly Route[];
  /** The servers that it cannot do without. */
  contacts(): readonly Contact[];
  /** Settles as the holder's `stopped` does, once all that the stage held is free again. */
  readonly stopped: Promise<void>;
}

/** Gives a function that has a resource closed with the stack. */
export function closingWith(
  resources: AsyncDisposableStack,
): <T extends { close(): void | Promise<void> }>(resource: T) => T {
  return (resource) => resources.adopt(resource, (it) => it.close());
}
