// The process of one validator. `spawnValidator` starts it, with the permissions that it needs.
import { startNode } from "../validator/wiring.ts";
import { runHosted } from "./hosted_main.ts";

await runHosted((home, overrides) => startNode({ home, overrides }));
