/** How one validator has served one kind of request. */
export interface Standing {
  /** A moving average; `undefined` until it has been measured. */
  latencyMs: number | undefined;
  strikes: number;
  passedOverUntilMs: number;
  /** It has not answered well since its last strike, so it gets one request at a time. */
  onTrial: boolean;
}

/** What a client has learned. It is plain data, so the sessions of a `WorkerClient` share it. */
export class Experience {
  /** The longest log that has been proven, and when all validators were last asked for theirs. */
  length = 0;
  surveyedMs = -Infinity;
  /** Verified, once the network is known to open what is sealed under it. */
  groupKey: Uint8Array | undefined;
  /** With it, a sealed transaction that is submitted again has the same bytes, and so the same id. */
  sealingSeed: Uint8Array | undefined;
  /** By validator, the detour by which its voucher came last, or is to be tried next. */
  readonly detours: Map<number, number> = new Map();
  readonly standings: Readonly<Record<"submit" | "read" | "toss", Map<number, Standing>>> = {
    submit: new Map(),
    read: new Map(),
    toss: new Map(),
  };
}
