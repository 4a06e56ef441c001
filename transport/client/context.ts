import type { Committee } from "../../protocol/committee.ts";
import type { Channel } from "./channel.ts";
import { Experience } from "./experience.ts";
import { KnownCommittee } from "./known_committee.ts";
import { OldValidators } from "./old_validators.ts";

/** What all parts of a client share. */
export class ClientContext {
  readonly known: KnownCommittee;
  readonly oldValidators: OldValidators = new OldValidators();

  constructor(
    committee: Committee,
    readonly channel: Channel,
    readonly onFault: (validator: number, cause: string) => void = () => {},
    readonly experience: Experience = new Experience(),
  ) {
    this.known = new KnownCommittee(committee);
    this.known.watch(() => this.oldValidators.clear());
  }

  /** The newest. Read it anew after every wait, or retired keys could be believed. */
  get committee(): Committee {
    return this.known.current;
  }
}
