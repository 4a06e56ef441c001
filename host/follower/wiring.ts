// Runs a follower's home: its lock, its HTTP port and the follower.
import { Follower } from "../../actors/follower/follower.ts";
import { followerFeedOf } from "../../transport/nats/names.ts";
import { httpUrlOf, type Overrides } from "../home/config.ts";
import { lockFolder, openFollowerData } from "../home/home.ts";
import { Logins } from "../home/logins.ts";
import type { Route } from "../http/router.ts";
import { serveRoutes } from "../http/server.ts";
import { createLogger } from "../io/logger.ts";
import { errorSink } from "../io/sink.ts";
import type { Hosted } from "../processes/hosted_main.ts";
import { Reloader } from "../validator/reload.ts";
import { closingWith } from "../validator/stage.ts";
import { readFollowerHome } from "./follower_home.ts";
import { startFollowing } from "./following.ts";

/** Starts the follower of a home. It rejects, and holds nothing, if that cannot be done. */
export async function startFollower(dir: string, overrides: Overrides): Promise<Hosted> {
  const home = readFollowerHome(dir, overrides);
  const { committee, config, name, feedEntry } = home;
  const [logger, logins] = [createLogger(config, { follower: name }), new Logins(home)];

  await using resources = new AsyncDisposableStack();
  const held = closingWith(resources);
  resources.defer(() => errorSink.flush());
  held(await lockFolder(home.dir));
  const routes: Route[] = [];
  held(await serveRoutes(routes, config, logger));
  const stage = await startFollowing({
    home,
    logins,
    logger,
    name,
    feedEntry,
    openDisk: () => openFollowerData(home),
    make: (plan) => new Follower(plan),
  });
  routes.push(...stage.routes);
  const { reload } = held(new Reloader(logins, logger, stage.contacts));

  logger("info", "started", {
    network: committee.network,
    committee: committee.hash,
    http: httpUrlOf(config),
    feed: feedEntry && followerFeedOf(committee.network, name).subject,
  });
  const running = resources.move();
  const stopped = stage.stopped.finally(() => running.disposeAsync());
  return { stopped, reload, stop: () => stage.holder.stop() };
}
