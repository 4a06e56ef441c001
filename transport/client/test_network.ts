import { MAX_VALIDATORS } from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { committeeText } from "../documents/committee_format.ts";
import { MemoryCluster } from "../memory/cluster.ts";
import type { Client, MemoryNetwork, MemoryNetworkOptions } from "./api.ts";
import { VerifyingClient } from "./client.ts";
import { directChannel } from "./direct_channel.ts";
import { AlephError } from "./errors.ts";

function checkRange(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new AlephError("invalid", `${name} must be a whole number from ${min} to ${max}`);
}

export function memoryNetworkWith(
  crypto: Crypto,
  { validators = 4, mode = "quick" }: MemoryNetworkOptions,
): MemoryNetwork {
  checkRange("validators", validators, 1, MAX_VALIDATORS);
  if (mode !== "quick" && mode !== "rbc") throw new AlephError("invalid", "mode is quick or rbc");
  const cluster = new MemoryCluster(validators, { mode }, crypto);
  const clients: Client[] = [];
  let closed = false;
  const checkOpen = (): void => {
    if (closed) throw new AlephError("closed", "the network is closed");
  };
  const close = async (): Promise<void> => {
    closed = true;
    await Promise.all(clients.map((client) => client.close()));
    await cluster.close();
  };
  return {
    committee: committeeText(cluster.committee),
    client(options): Client {
      checkOpen();
      const channel = directChannel((index) => cluster.serviceOf(index));
      clients.push(new VerifyingClient(cluster.committee, channel, options));
      return clients.at(-1)!;
    },
    stop: (index) => cluster.stop(checkRange("validator", index, 0, validators - 1)),
    start(index): void {
      checkOpen();
      cluster.start(checkRange("validator", index, 0, validators - 1));
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
