// Wires a follower to its disk, its sources and its routes.
import { type FollowerPlan, Refusal } from "../../actors/api.ts";
import type { Follower } from "../../actors/follower/follower.ts";
import type { Logger } from "../../actors/ports.ts";
import { allSeatsOf, type Committee, type Contact } from "../../protocol/committee.ts";
import { httpChannel } from "../../transport/client/http_channel.ts";
import { natsChannel } from "../../transport/client/nats_channel.ts";
import { FeedLink } from "../../transport/follower/feed_link.ts";
import { FollowerService } from "../../transport/follower/follower_service.ts";
import { followerSource, validatorSourceOver } from "../../transport/follower/log_sources.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { startFeedAs } from "../../transport/nats/feed.ts";
import { followerFeedOf, serverKeyOf, urlsOf } from "../../transport/nats/names.ts";
import { type FileDisk, spaceIn } from "../home/file_disk.ts";
import { keepCommittee } from "../home/handovers.ts";
import type { Home } from "../home/home.ts";
import type { Logins } from "../home/logins.ts";
import { parseRetention } from "../home/retain.ts";
import { standingRoute } from "../http/change_routes.ts";
import { clientRoute } from "../http/client_route.ts";
import { logRoutes } from "../http/log_routes.ts";
import { scrapeRoute } from "../http/metrics.ts";
import type { Route } from "../http/router.ts";
import { permittedDial } from "../processes/permitted_dial.ts";
import { hostClock } from "../validator/clock.ts";
import { closingWith, type Stage } from "../validator/stage.ts";
import { metricsOf } from "./metrics.ts";

interface Setting<Kind> {
  readonly home: Home;
  readonly logins: Logins;
  readonly logger: Logger;
  readonly name: string;
  /** The feed's server, if it has a feed. */
  readonly feedEntry: string | undefined;
  openDisk(): FileDisk;
  make(plan: FollowerPlan): Kind;
}

/** The latest validator's server at that address, which pins its authority, or else another. */
function contactAt(committee: Committee, nats: string): Contact {
  return allSeatsOf(committee).find((it) => serverKeyOf(it.nats) === serverKeyOf(nats)) ?? { nats };
}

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
    standingRoute(follower),
    scrapeRoute(() => metricsOf(follower)),
    { method: "POST", path: "/note", handle },
    ...["/beacon/*", "/evidence", "/"].map((path): Route => ({ method: "GET", path, handle })),
  ];
}

/** It holds nothing if it rejects. */
export async function startFollowing<Kind extends Follower>(
  { home, logins, logger, name, feedEntry, openDisk, make }: Setting<Kind>,
): Promise<Stage<Kind>> {
  const { committee, config } = home;
  const accessOf = logins.renewed(logger);
  await using resources = new AsyncDisposableStack();
  const held = closingWith(resources);
  const disk = held(openDisk());
  const upstream = config.sourcesOnly
    ? httpChannel(config.sources)
    : natsChannel((url, options, { entry, served }) =>
      permittedDial(url, accessOf(entry, served[0]?.server), options)
    );
  const feedContact = feedEntry === undefined ? undefined : contactAt(committee, feedEntry);
  const feed = feedContact && held(
    new FeedLink(committee, config.replicas ?? (urlsOf(feedContact.nats).length >= 3 ? 3 : 1), {
      entry: feedContact.nats,
      access: () => accessOf(feedContact.nats, feedContact.server),
      logger,
    }),
  );
  const follower = make({
    committee,
    keepCommittee: (newest) => keepCommittee(home.dir, newest),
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
  const routes = routesOf(follower, held(new FollowerService(follower, logger, upstream)));
  if (feed) startFeedAs(followerFeedOf(committee.network, name), feed, follower, disk);

  const running = resources.move();
  return {
    holder: follower,
    routes,
    contacts: () => [
      ...config.sourcesOnly ? [] : follower.committee.members,
      ...feedContact ? [feedContact] : [],
    ],
    stopped: follower.stopped.finally(() => running.disposeAsync()),
  };
}
