import { readServerSecrets } from "../home/server_file.ts";
import { startNode } from "./wiring.ts";

/** Options of `startValidator`. */
export interface ValidatorOptions {
  /** A folder that `aleph keygen` or `aleph init` made. Its config.json holds the settings. */
  readonly home: string;
  /** Takes the validator's log, in place of standard error. */
  readonly log?: (
    level: "debug" | "info" | "warn" | "error",
    message: string,
    fields?: Readonly<Record<string, string | number | boolean | undefined>>,
  ) => void;
}

/** A validator that runs in this process. Use a client to submit and to read. */
export interface EmbeddedValidator {
  /** Its number, or -1 while it waits for a change to give it one. */
  readonly index: number;
  /** Where it serves HTTP. */
  readonly url: string;
  /** Resolves after `stop`. Rejects if its disk fails, or its actors fail too often. */
  readonly stopped: Promise<void>;
  /** Resolves once its home and its port are free again. */
  stop(): Promise<void>;
}

export async function embed({ home, log }: ValidatorOptions): Promise<EmbeddedValidator> {
  if (readServerSecrets(home)) {
    throw new Error(`${home} runs its own NATS server, which takes aleph node --home`);
  }
  const node = await startNode({ home, logger: log });
  const { url, stopped } = node;
  return {
    get index(): number {
      return node.validator?.index ?? -1;
    },
    url,
    stopped,
    stop: () => (node.stop(), stopped),
  };
}
