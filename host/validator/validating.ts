// Wires a validator that has a number to its disk, its bus and its routes.
import type { Validator } from "../../actors/api.ts";
import type { Bus, Disk, Logger, Ports } from "../../actors/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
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
import { spaceIn } from "../home/file_disk.ts";
import { guestKeeper, keepCommittee } from "../home/handovers.ts";
import { type Home, type Identity, openData, RETIRED_FILE } from "../home/home.ts";
import type { Logins } from "../home/logins.ts";
import { parseRetention } from "../home/retain.ts";
import { beaconRoute } from "../http/beacon_routes.ts";
import { noteRoute, standingRoute } from "../http/change_routes.ts";
import { clientRoute } from "../http/client_route.ts";
import { validatorRoutes } from "../http/log_routes.ts";
import { Inspector } from "../inspector/inspector.ts";
import { controlUrlOf, inspectorRoutes } from "../inspector/routes.ts";
import { permittedDial } from "../processes/permitted_dial.ts";
import { hostClock } from "./clock.ts";
import { MeteredValidator, metricsRoute } from "./metrics.ts";
import { closingWith, type Stage } from "./stage.ts";

const RETRY_MS = 1000;

interface Setting {
  readonly home: Home;
  readonly logins: Logins;
  readonly logger: Logger;
  /** In place of NATS. */
  readonly bus: Bus | undefined;
}

function natsBusOf({ home, logins, logger }: Setting, { index, contact }: Identity): NatsBus {
  return new NatsBus({
    committee: home.committee,
    index,
    contact,
    logger,
    replicas: home.config.replicas ?? (urlsOf(contact.nats).length >= 3 ? 3 : 1),
    access: logins.renewed(logger),
    dial: permittedDial,
  });
}

function serveOverNats(bus: NatsBus, validator: Validator, ports: Ports, feed: boolean): void {
  bus.follow(validator);
  bus.prepare(startIntake(bus, validator, ports));
  if (feed) bus.prepare(startFeed(bus, validator, ports.disk));
  serveTosses(bus, validator);
}

/** Writes down what the process that started this one must know. Ordering goes on if that fails. */
function keepNews({ home, logger }: Setting, validator: Validator, disk: Disk): void {
  const keepGuests = guestKeeper(home.dir, validator);
  let [failedMs, reported, hasRetired] = [-Infinity, "", false];
  const keep = (): void => {
    if (performance.now() - failedMs < RETRY_MS) return;
    try {
      keepGuests();
      if (hasRetired || validator.role !== "retired") return;
      disk.replace(RETIRED_FILE, Uint8Array.of(1));
      hasRetired = true;
      logger("warn", "it has retired, and is safe to stop");
    } catch (error) {
      const cause = messageOf(error);
      if (cause !== reported) logger("error", "cannot note a change in the home", { cause });
      [failedMs, reported] = [performance.now(), cause];
    }
  };
  validator.watch(keep);
  keep();
}

/** It stops by itself if its number turns out to be of no use. It holds nothing if it rejects. */
export async function startValidating(
  setting: Setting,
  identity: Identity,
): Promise<Stage<Validator>> {
  const { home, logger } = setting;
  const { committee, config } = home;
  await using resources = new AsyncDisposableStack();
  const held = closingWith(resources);
  const disk = held(openData(home, identity.index));
  keepCommittee(home.dir, committee);
  const bus = setting.bus ?? held(natsBusOf(setting, identity));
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
  const validator = new MeteredValidator({
    ...identity,
    keepCommittee: (newest) => keepCommittee(home.dir, newest),
    retention: config.retain === undefined ? undefined : parseRetention(config.retain),
    sources: config.sources.map((url) => followerSource(url)),
    ports,
  });
  resources.defer(() => validator.stop());
  const { protocol, epoch } = validator.status();
  const warning = protocol === 1 && epoch > 0 && committee.ordinal === 0 &&
    warningOfLimits(committee);
  if (warning) logger("warn", warning);
  // Before the bus hears of a newcomer, since the relay leads only to those that the home names.
  keepNews(setting, validator, disk);
  const service = held(new Service(validator, logger));
  if (bus instanceof NatsBus) {
    serveOverNats(bus, validator, ports, config.feed);
    serveClients(bus, service);
  }
  const routes = [
    ...validatorRoutes(validator),
    ...[beaconRoute, metricsRoute, standingRoute, noteRoute].map((route) => route(validator)),
    ...inspectorRoutes(held(new Inspector(validator, controlUrlOf()))),
    clientRoute(service),
  ];
  validator.until(() => validator.role === "unseated").then(() => {
    logger("warn", "the change that adds it is cancelled, or no member answers it; it waits again");
    validator.stop();
  }, () => {});

  const running = resources.move();
  return {
    holder: validator,
    routes,
    contacts: () => [identity.contact, ...validator.committee.members],
    stopped: validator.stopped.finally(() => running.disposeAsync()),
  };
}
