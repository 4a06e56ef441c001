// The process of one follower. `follow` starts it, with the permissions that it needs.
import { startFollower } from "../follower/wiring.ts";
import { runHosted } from "./hosted_main.ts";

await runHosted(startFollower);
