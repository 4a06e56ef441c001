import type { Bus, BusListener } from "../../actors/ports.ts";

/** A bus for validators in one process. What is sent to one that is not running is lost. */
export class MemoryBus {
  readonly #listeners = new Map<BusListener, number>();

  bus(index: number): Bus {
    return {
      open: (own) => {
        this.#listeners.set(own, index);
        own.up();
        return {
          publish: (to, bytes) => {
            for (const [listener, peer] of this.#listeners) {
              if (peer !== index && (to === "all" || to === peer)) listener.message(index, bytes);
            }
          },
          close: () => void this.#listeners.delete(own),
        };
      },
    };
  }
}
