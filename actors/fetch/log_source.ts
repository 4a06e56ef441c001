import type { Committee, Handover } from "../../protocol/committee.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import type { Segment } from "../../protocol/log/proof.ts";
import type { Start, WindowPart } from "../../protocol/log/start.ts";

/** Where a source's log ends and begins. */
export interface Tip {
  readonly certificate: Certificate | undefined;
  readonly seal: Certificate | undefined;
  readonly firstHeight: number;
}

export interface SourceCall {
  /** The newest that the asker knows. */
  readonly committee: Committee;
  readonly signal: AbortSignal;
}

/** In the place of an answer: the next handovers that the asker lacks, by the source's word. */
export class HandedOver extends Error {
  constructor(readonly handovers: readonly Handover[]) {
    super("the committee has changed");
  }
}

/**
 * A validator or a follower, asked as a client asks. Nothing that it gives has been verified. Each call
 * rejects with `HandedOver`, with the cause if it fails, and as soon as its signal aborts.
 */
export interface LogSource {
  /** It holds no login. */
  readonly name: string;
  /** It waits a few seconds for so many blocks to be certified. */
  tip(blocks: number, call: SourceCall): Promise<Tip>;
  /** As many as fit one message, or its tip if it has pruned them. */
  blocks(height: number, end: number, call: SourceCall): Promise<Segment | Tip>;
  start(call: SourceCall): Promise<Start>;
  window(height: number, call: SourceCall): Promise<WindowPart>;
}
