/**
 * A validator as a Durable Object of `workerd`, with the object's SQLite storage for its disk and
 * NATS over WebSockets for its bus.
 *
 * @module
 */
import type { DurableState, DurableValidator, DurableValidatorOptions } from "./host/edge/api.ts";
import { ObjectHost } from "./host/edge/object_host.ts";

export type { DurableState, DurableValidator, DurableValidatorOptions };
export type { Access } from "./transport/nats/access.ts";

/**
 * Call it once, in the object's constructor, and pass the object's `fetch` and `alarm` on to the
 * result. The validator starts at the first of them. The object's alarm is then the validator's.
 */
export function durableValidator(
  state: DurableState,
  options: DurableValidatorOptions,
): DurableValidator {
  return new ObjectHost(state, options);
}
