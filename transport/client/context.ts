import type { Committee } from "../../protocol/committee.ts";
import type { Channel } from "./channel.ts";
import type { OldValidators } from "./old_validators.ts";

/** What all parts of a client share. */
export interface ClientContext {
  readonly committee: Committee;
  readonly channel: Channel;
  readonly oldValidators: OldValidators;
  readonly onFault: (validator: number, cause: string) => void;
}
