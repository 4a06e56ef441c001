// Wires one validator to its home, its bus and its HTTP port.
import { join } from "node:path";
import type { Validator } from "../../actors/api.ts";
import type { Bus, Logger, Ports } from "../../actors/ports.ts";
import { warningOfLimits } from "../../protocol/limits.ts";
import { followerSource } from "../../transport/follower/log_sources.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { NatsBus } from "../../transport/nats/bus.ts";
import { startFeed } from "../../transport/nats/feed.ts";
import { startIntake } from "../../transport/nats/intake.ts";
import { urlsOf } from "../../transport/nats/names.ts";
import { serveTosses } from "../../transport/nats/toss_service.ts";
import { serveClients } from "../../transport/service/over_nats.ts";
import { Service } from "../../transport/service/service.ts";
import { BlsThread } from "../crypto/bls_thread.ts";
import { httpUrlOf, type Overrides, renewedAccess } from "../home/config.ts";
import { spaceIn } from "../home/file_disk.ts";
import {
  CONFIG_FILE,
  type Home,
  KEYS_FILE,
  lockFolder,
  openData,
  readHome,
  readIdentity,
} from "../home/home.ts";
import { homeAccess } from "../home/logins.ts";
import { parseRetention } from "../home/retain.ts";
import { beaconRoute } from "../http/beacon_routes.ts";
import { clientRoute } from "../http/client_route.ts";
import { validatorRoutes } from "../http/log_routes.ts";
import type { Route } from "../http/router.ts";
import { serveRoutes } from "../http/server.ts";
import { Inspector } from "../inspector/inspector.ts";
import { controlUrlOf, inspectorRoutes } from "../inspector/routes.ts";
import { createLogger, guarded } from "../io/logger.ts";
import { errorSink } from "../io/sink.ts";
import { hostClock } from "./clock.ts";
import { MeteredValidator, metricsRoute } from "./metrics.ts";
import { Reloader } from "./reload.ts";

export interface HostOptions {
  readonly home: string;
  readonly overrides?: Overrides;
  /** In place of NATS. Transactions then come by HTTP alone. */
  readonly bus?: Bus;
  readonly logger?: Logger;
}

export interface HostedValidator {
  readonly validator: Validator;
  readonly url: string;
  /** Settles as the validator's `stopped` does, once the port and the home are free again. */
  readonly stopped: Promise<void>;
  stop(): void;
  /** Reads its credentials and certificates again, tries them, and logs the outcome. */
  reload(): void;
}

function natsBusOf(home: Home, index: number, logger: Logger): NatsBus {
  const { committee, config, dir } = home;
  const entries = committee.members.map((member) => member.nats);
  const replicas = config.replicas ?? (urlsOf(entries[index]!).length >= 3 ? 3 : 1);
  return new NatsBus({
    committee,
    index,
    logger,
    replicas,
    access: homeAccess(home, renewedAccess(join(dir, CONFIG_FILE), entries, logger)),
  });
}

function serveOverNats(bus: NatsBus, validator: Validator, ports: Ports, feed: boolean): void {
  bus.follow(validator);
  bus.prepare(startIntake(bus, validator, ports));
  if (feed) bus.prepare(startFeed(bus, validator, ports.disk));
  serveTosses(bus, validator);
}

/** Starts the validator of a home. It rejects, and holds nothing, if that cannot be done. */
export async function startNode(options: HostOptions): Promise<HostedValidator> {
  const home = readHome(options.home, options.overrides);
  const { committee, config } = home;
  const identity = readIdentity(home);
  const { index } = identity;
  const logger = options.logger
    ? guarded(options.logger)
    : createLogger(config, { validator: index });
  if ((Deno.statSync(join(home.dir, KEYS_FILE)).mode ?? 0) & 0o077) {
    logger("warn", "others can read the keys; chmod 600 them", { file: join(home.dir, KEYS_FILE) });
  }

  await using resources = new AsyncDisposableStack();
  const held = <T extends { close(): void | Promise<void> }>(resource: T): T =>
    resources.adopt(resource, (it) => it.close());
  resources.defer(() => errorSink.flush());
  held(await lockFolder(home.dir));
  const disk = held(openData(home, index));
  const routes: Route[] = [];
  held(await serveRoutes(routes, config, logger));
  const bus = options.bus ?? held(natsBusOf(home, index, logger));
  const ports: Ports = {
    bus,
    disk,
    space: () => spaceIn(home.dataDir),
    clock: hostClock,
    bls: held(new BlsThread({ logger })).bls,
    serviceBls: held(new BlsThread({ logger })).bls,
    random: secureRandom,
    logger,
  };
  const retention = config.retain === undefined ? undefined : parseRetention(config.retain);
  const sources = config.sources.map((url) => followerSource(url));
  const validator = new MeteredValidator({ ...identity, retention, sources, ports });
  resources.defer(() => validator.stop());
  const { protocol, epoch } = validator.status();
  const warning = protocol === 1 && epoch > 0 && warningOfLimits(committee);
  if (warning) logger("warn", warning);
  routes.push(...validatorRoutes(validator), beaconRoute(validator), metricsRoute(validator));
  routes.push(...inspectorRoutes(held(new Inspector(validator, controlUrlOf()))));
  const service = held(new Service(validator, logger));
  routes.push(clientRoute(service));
  if (bus instanceof NatsBus) {
    serveOverNats(bus, validator, ports, config.feed);
    serveClients(bus, service);
  }
  const { reload } = held(new Reloader(home, logger));

  const url = httpUrlOf(config);
  logger("info", "started", { network: committee.network, committee: committee.hash, http: url });
  const running = resources.move();
  const stopped = validator.stopped.finally(() => running.disposeAsync());
  return { validator, url, stopped, reload, stop: () => validator.stop() };
}
