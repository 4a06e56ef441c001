// Wires one follower to its home, its sources and its HTTP port.
import { join } from "node:path";
import { Refusal } from "../../actors/api.ts";
import { Follower } from "../../actors/follower/follower.ts";
import { httpChannel } from "../../transport/client/http_channel.ts";
import { natsChannel } from "../../transport/client/nats_channel.ts";
import { FeedLink } from "../../transport/follower/feed_link.ts";
import { FollowerService } from "../../transport/follower/follower_service.ts";
import { followerSource, validatorSourceOver } from "../../transport/follower/log_sources.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { dial } from "../../transport/nats/dial.ts";
import { startFeedAs } from "../../transport/nats/feed.ts";
import { followerFeedOf, urlsOf } from "../../transport/nats/names.ts";
import { pinnedAccess } from "../../transport/nats/pinning.ts";
import { httpUrlOf, type Overrides, renewedAccess } from "../home/config.ts";
import { spaceIn } from "../home/file_disk.ts";
import { CONFIG_FILE, lockFolder, openFollowerData } from "../home/home.ts";
import { homeAccess } from "../home/logins.ts";
import { parseRetention } from "../home/retain.ts";
import { clientRoute } from "../http/client_route.ts";
import { logRoutes } from "../http/log_routes.ts";
import { scrapeRoute } from "../http/metrics.ts";
import type { Route } from "../http/router.ts";
import { serveRoutes } from "../http/server.ts";
import { createLogger } from "../io/logger.ts";
import { errorSink } from "../io/sink.ts";
import type { Hosted } from "../processes/hosted_main.ts";
import { hostClock } from "../validator/clock.ts";
import { Reloader } from "../validator/reload.ts";
import { readFollowerHome, serversOf } from "./follower_home.ts";
import { metricsOf } from "./metrics.ts";

function routesOf(follower: Follower, service: FollowerService): Route[] {
  const handle = (): never => {
    throw new Refusal("not-found", "a follower does not serve this; ask a validator");
  };
  return [
    ...logRoutes(follower, {
      submit: async ({ payload, signal }) => [await service.order(payload, signal)],
      toss: (position, signal) => service.toss(position, signal),
    }),
    clientRoute(service),
    scrapeRoute(() => metricsOf(follower)),
    ...["/beacon/*", "/evidence", "/"].map((path): Route => ({
      method: "GET",
      path,
      handle,
    })),
  ];
}

/** Starts the follower of a home. It rejects, and holds nothing, if that cannot be done. */
export async function startFollower(dir: string, overrides: Overrides): Promise<Hosted> {
  const home = readFollowerHome(dir, overrides);
  const { committee, config, name, feedEntry } = home;
  const logger = createLogger(config, { follower: name });
  const known = committee.members.map(({ nats }) => nats).concat(config.feedServer ?? []);
  const accessOf = homeAccess(home, renewedAccess(join(home.dir, CONFIG_FILE), known, logger));

  await using resources = new AsyncDisposableStack();
  const held = <T extends { close(): void | Promise<void> }>(resource: T): T =>
    resources.adopt(resource, (it) => it.close());
  resources.defer(() => errorSink.flush());
  held(await lockFolder(home.dir));
  const disk = held(openFollowerData(home));
  const routes: Route[] = [];
  held(await serveRoutes(routes, config, logger));
  const upstream = config.sourcesOnly
    ? httpChannel(config.sources)
    : natsChannel((url, options, { entry, served }) =>
      dial(url, pinnedAccess(served, entry, accessOf(entry)), options)
    );
  const feed = feedEntry === undefined ? undefined : held(
    new FeedLink(committee, config.replicas ?? (urlsOf(feedEntry).length >= 3 ? 3 : 1), {
      entry: feedEntry,
      access: () => accessOf(feedEntry),
      logger,
    }),
  );
  const follower = new Follower({
    committee,
    name,
    retention: config.retain === undefined ? undefined : parseRetention(config.retain),
    sources: config.sources.map((url) => followerSource(url)),
    validatorSource: config.sourcesOnly ? undefined : validatorSourceOver(upstream),
    faults: () => feed?.faults() ?? [],
    ports: {
      disk,
      space: () => spaceIn(home.dataDir),
      clock: hostClock,
      random: secureRandom,
      logger,
    },
  });
  resources.defer(() => follower.stop());
  routes.push(...routesOf(follower, held(new FollowerService(follower, logger, upstream))));
  const feedName = followerFeedOf(committee.network, name);
  if (feed) startFeedAs(feedName, feed, follower, disk);
  const { reload } = held(new Reloader(home, logger, serversOf(home)));

  logger("info", "started", {
    network: committee.network,
    committee: committee.hash,
    http: httpUrlOf(config),
    feed: feed && feedName.subject,
  });
  const running = resources.move();
  const stopped = follower.stopped.finally(() => running.disposeAsync());
  return { stopped, reload, stop: () => follower.stop() };
}
