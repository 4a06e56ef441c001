// A throwaway network whose validator 3 is the example Durable Object, at that validator's HTTP port.
import { join } from "node:path";
import { COMMITTEE_FILE, KEYS_FILE } from "../../host/home/home.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { TrialNetwork, type TrialOptions } from "./network.ts";
import { freePorts } from "./ports.ts";
import { Workerd, type WorkerdOptions } from "./workerd.ts";

export const OBJECT = 3;

export interface EdgeNetwork extends AsyncDisposable {
  readonly network: TrialNetwork;
  /** Starts a workerd with its storage in that folder of the network's. The first request wakes it. */
  startObject(folder: string, options?: Partial<WorkerdOptions>): Promise<Workerd>;
}

/** Only its NATS server runs so far. */
export async function edgeNetwork(options: TrialOptions = {}): Promise<EdgeNetwork> {
  await using resources = new AsyncDisposableStack();
  const port = freePorts(2);
  const url = `nats://127.0.0.1:${port}`;
  const network = resources.use(await TrialNetwork.create({ ...options, servers: [url] }));
  const { dir } = network.options;
  const config = join(dir, "nats.conf");
  Deno.writeTextFileSync(config, `websocket { listen: "127.0.0.1:${port + 1}", no_tls: true }\n`);
  const binary = await obtainNatsServer();
  const server = new NatsProcess({
    binary,
    port,
    storeDir: join(dir, "nats"),
    args: ["-c", config],
  });
  resources.defer(() => server.stop("SIGKILL"));
  await server.start();
  const bindings = {
    COMMITTEE: Deno.readTextFileSync(join(dir, COMMITTEE_FILE)),
    KEYS: Deno.readTextFileSync(join(network.homeOf(OBJECT), KEYS_FILE)),
    SERVERS: JSON.stringify({ [url]: `ws://127.0.0.1:${port + 1}` }),
  };
  const running = resources.move();
  return {
    network,
    startObject: async (folder, more = {}) =>
      running.use(
        await Workerd.start({
          dir: join(dir, folder),
          entry: sourcePath("examples/edge/worker.ts"),
          config: sourcePath("examples/edge/config.capnp"),
          port: Number(new URL(network.urls[OBJECT]!).port),
          ...more,
          bindings: { ...bindings, ...more.bindings },
        }),
      ),
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}
