/** Ties items to signals, with one listener on each signal however many items share it. */
export class AbortGroups<T> {
  readonly #groups = new Map<AbortSignal, Set<T>>();
  readonly #listener = ({ target }: Event): void => {
    const signal = target as AbortSignal;
    for (const item of this.#groups.get(signal) ?? []) this.onAbort(item, signal.reason);
  };

  constructor(readonly onAbort: (item: T, reason: unknown) => void) {}

  add(signal: AbortSignal, item: T): void {
    const group = this.#groups.get(signal);
    if (group) return void group.add(item);
    this.#groups.set(signal, new Set([item]));
    signal.addEventListener("abort", this.#listener);
  }

  delete(signal: AbortSignal, item: T): void {
    const group = this.#groups.get(signal);
    if (!group?.delete(item) || group.size > 0) return;
    this.#groups.delete(signal);
    signal.removeEventListener("abort", this.#listener);
  }
}
