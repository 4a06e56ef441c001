/** Waits, and ends early without an error once the signal aborts. */
export function pause(delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, delayMs);
    signal?.addEventListener("abort", end);
  });
}

/** Resolves once the signal aborts. */
export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener("abort", () => resolve(), { once: true });
  });
}

/** Retries are quick at first, and slow down as a fault lasts. */
export function retryDelayMs(failingForMs: number): number {
  return Math.min(1000, Math.max(40, failingForMs / 10));
}

/** Runs a function with a signal that aborts when the parent does, or when the function ends. */
export async function scoped<T>(
  parent: AbortSignal,
  body: (scope: AbortController) => Promise<T>,
): Promise<T> {
  const scope = new AbortController();
  if (parent.aborted) scope.abort();
  parent.addEventListener("abort", () => scope.abort(), { signal: scope.signal });
  try {
    return await body(scope);
  } finally {
    scope.abort();
  }
}

/** Most answers have come by then, and cost no look at the link. */
const PROMPT_MS = 100;

/**
 * Calls back once the other end has had `waitMs` to answer, not counting the time that the request
 * and the answer spend behind other data. `drained` resolves when all that is now on its way, in
 * either direction, has arrived. Gives the way to cancel it.
 */
export function whenOverdue(
  drained: (signal: AbortSignal) => Promise<void>,
  waitMs: number,
  callback: () => void,
): () => void {
  let waiting: AbortController | undefined;
  const timer = setTimeout(async () => {
    const { signal } = waiting = new AbortController();
    await drained(signal);
    await pause(Math.max(0, waitMs - PROMPT_MS), signal);
    if (!signal.aborted) await drained(signal);
    if (!signal.aborted) callback();
  }, Math.min(PROMPT_MS, waitMs));
  return () => {
    clearTimeout(timer);
    waiting?.abort();
  };
}

/** Stops waiting for work that others share, and rejects with the signal's reason. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).then(() => signal.removeEventListener("abort", abort));
  });
}
