import { runChaos } from "../../scripts/trials/chaos.ts";
import { withNetwork } from "../support/network.ts";

Deno.test("every promise holds through one round of every fault, under load", () =>
  withNetwork(
    { epochRounds: 50 },
    (network) => runChaos(network, { seed: 1, rounds: 1, report() {} }),
  ));
