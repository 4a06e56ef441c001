import type { Certificate } from "../../protocol/log/certificate.ts";
import type { Segment } from "../../protocol/log/proof.ts";
import type { Start, WindowPart } from "../../protocol/log/start.ts";

/** Where a source's log ends and begins. */
export interface Tip {
  readonly certificate: Certificate | undefined;
  readonly seal: Certificate | undefined;
  readonly firstHeight: number;
}

/**
 * A validator or a follower, asked as a client asks. Nothing that it gives has been verified. Each call
 * rejects with the cause if it fails, and as soon as its signal aborts.
 */
export interface LogSource {
  /** It holds no login. */
  readonly name: string;
  readonly isValidator: boolean;
  /** It waits a few seconds for so many blocks to be certified. */
  tip(blocks: number, signal: AbortSignal): Promise<Tip>;
  /** As many as fit one message, or its tip if it has pruned them. */
  blocks(height: number, end: number, signal: AbortSignal): Promise<Segment | Tip>;
  start(signal: AbortSignal): Promise<Start>;
  window(height: number, signal: AbortSignal): Promise<WindowPart>;
}
