// A network of real processes behind generated server configs, each server with nkeys.
import { nkeys } from "@nats-io/nats-core";
import { readConfig, writeConfig } from "../../host/home/config.ts";
import { Child } from "../../host/processes/child.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { serverConfigText } from "../../transport/nats/server_config.ts";
import { type TrialNetwork, waitFor, withNetwork } from "../support/network.ts";

export function makeKey() {
  const pair = nkeys.createUser();
  return { seed: new TextDecoder().decode(pair.getSeed()), public: pair.getPublicKey() };
}

export interface Secured {
  network: TrialNetwork;
  committee: string;
  /** Seeds. */
  validators: string[];
  client: string;
  urls: string[];
  websocket: string[];
  servers: Child[];
}

/** Validator i uses server `placement[i]`. */
export async function withSecured(placement: number[], body: (it: Secured) => Promise<void>) {
  const count = new Set(placement).size;
  const port = freePorts(2 * count);
  const urls = placement.map((server) => `nats://127.0.0.1:${port + server}`);
  const websocket = placement.map((server) => `ws://127.0.0.1:${port + count + server}`);
  const binary = await obtainNatsServer();
  await withNetwork({ servers: urls, start: false }, async (network) => {
    const { dir } = network.options;
    const [client, keys] = [makeKey(), placement.map(makeKey)];
    for (const index of network.all) {
      const home = network.homeOf(index);
      Deno.writeTextFileSync(`${home}/nats.nk`, keys[index].seed);
      const { httpPort } = readConfig(`${home}/config.json`);
      const nats = { "*": { nkeyFile: "nats.nk" } };
      writeConfig(`${home}/config.json`, { httpPort, nats }, true);
    }
    const servers = range(count).map((server) => {
      const text = serverConfigText({
        committee: network.committee,
        server: placement.indexOf(server),
        validatorKeys: keys.map((key) => key.public),
        clientKeys: [client.public],
        storeDir: `${dir}/nats-${server}`,
        websocketPort: port + count + server,
      });
      Deno.writeTextFileSync(`${dir}/${server}.conf`, text);
      return new Child([binary, "-c", `${dir}/${server}.conf`], { onLine() {} });
    });
    try {
      for (const server of servers) {
        await waitFor(
          "NATS is ready",
          () => server.lines.join().includes("ready") || !server.running,
        );
        if (!server.running) throw new Error(server.lines.join("\n"));
      }
      await network.open();
      await network.ordering();
      const committee = Deno.readTextFileSync(`${dir}/committee.json`);
      const validators = keys.map((key) => key.seed);
      await body({ network, committee, validators, client: client.seed, urls, websocket, servers });
    } catch (error) {
      console.error(servers.flatMap((server) => server.lines.slice(-8)).join("\n"));
      throw error;
    } finally {
      await network.close();
      await Promise.all(servers.map((server) => server.stop()));
    }
  });
}
