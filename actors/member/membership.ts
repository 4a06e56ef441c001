import type { PeersView } from "../link/peers.ts";
import type { Disk } from "../ports.ts";
import {
  NOT_RESTORED,
  readRestoration,
  type Restoration,
  writeRestoration,
} from "../store/restoration.ts";
import type { Store } from "../store/store.ts";

export type MembershipView = Pick<
  Membership,
  "restoration" | "expectedPeers" | "isKeyInUse" | "hasRecalled"
>;

interface Parts {
  readonly disk: Disk;
  readonly store: Pick<Store, "flush">;
  readonly peers: PeersView;
}

/** What a validator knows of its own right to sign, beyond the journal. */
export class Membership {
  readonly #parts: Parts;
  #restoration: Restoration;
  #renewals = 0;
  /** Whether its latest recall is over, and no other process has shown up with its key. */
  hasRecalled = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#restoration = readRestoration(parts.disk);
  }

  get restoration(): Restoration {
    return this.#restoration;
  }

  /** All peers but those that the operator has given up. */
  get expectedPeers(): number[] {
    const { without } = this.#restoration;
    const peers = this.#parts.peers.others.map(({ index }) => index);
    return peers.filter((peer) => !without.includes(peer));
  }

  /** Whether its key has gone on signing while it observed. Once may be a lost signature's doing. */
  get isKeyInUse(): boolean {
    return this.#renewals > 1;
  }

  /** It was about to sign again, and must observe for longer. */
  noteRenewal(): void {
    this.#renewals++;
  }

  /** Recall has found out whether the disk lacks something. */
  endDoubt(): void {
    if (!this.#restoration.isUnsure) return;
    const { disk, store } = this.#parts;
    // That it observes must be on disk before the doubt is gone from there.
    store.flush();
    this.#restoration = writeRestoration(disk, { ...this.#restoration, isUnsure: false });
  }

  forgetRestoration(): void {
    this.#restoration = writeRestoration(this.#parts.disk, NOT_RESTORED);
  }
}
