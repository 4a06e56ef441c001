interface Shared<T> {
  readonly controller: AbortController;
  readonly answer: Promise<T>;
  waiters: number;
}

/** Sends equal requests that overlap once. It is dropped when the last who waits for it gives up. */
export class SharedRequests<T> {
  readonly #open = new Map<string, Shared<T>>();

  /** Rejects with the signal's reason as soon as that aborts. */
  run(key: string, signal: AbortSignal, send: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const shared = this.#open.get(key) ?? this.#begin(key, send);
      const abort = (): void => {
        reject(signal.reason);
        if (--shared.waiters > 0) return;
        this.#forget(key, shared);
        shared.controller.abort();
      };
      shared.waiters++;
      signal.addEventListener("abort", abort);
      shared.answer.then(resolve, reject).then(() => signal.removeEventListener("abort", abort));
    });
  }

  #begin(key: string, send: (signal: AbortSignal) => Promise<T>): Shared<T> {
    const controller = new AbortController();
    const answer = send(controller.signal).finally(() => this.#forget(key, shared));
    const shared: Shared<T> = { controller, answer, waiters: 0 };
    this.#open.set(key, shared);
    return shared;
  }

  #forget(key: string, shared: Shared<T>): void {
    if (this.#open.get(key) === shared) this.#open.delete(key);
  }
}
