import { Child } from "./child.ts";
import { isPortFree } from "./free_ports.ts";

export interface NatsProcessOptions {
  readonly binary: string;
  readonly port: number;
  readonly storeDir: string;
  /** More of nats-server's own flags. */
  readonly args?: readonly string[];
}

/** A nats-server with JetStream, on loopback. It can be started again after it has stopped. */
export class NatsProcess {
  readonly url: string;
  child: Child | undefined;

  constructor(readonly options: NatsProcessOptions) {
    this.url = `nats://127.0.0.1:${options.port}`;
  }

  /** Resolves once it takes clients. */
  async start(): Promise<void> {
    const { binary, port, storeDir, args = [] } = this.options;
    if (!isPortFree(port)) {
      throw new Error(
        `port ${port} for NATS is in use; free it, or choose another with --nats-port`,
      );
    }
    const ready = Promise.withResolvers<undefined>();
    const child = this.child = new Child(
      [binary, "-js", "-a", "127.0.0.1", "-p", `${port}`, "-sd", storeDir, ...args],
      { onLine: (line) => line.includes("Server is ready") && ready.resolve(undefined) },
    );
    const status = await Promise.race([ready.promise, child.exited]);
    if (status === undefined) return;
    throw new Error(`nats-server ended with status ${status}: ${child.lines.at(-1) ?? ""}`);
  }

  async stop(signal?: Deno.Signal): Promise<void> {
    await this.child?.stop(signal);
  }
}
