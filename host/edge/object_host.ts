// Wires one validator to a Durable Object, and is its service manager.
import type { Ports } from "../../actors/ports.ts";
import { startValidator } from "../../actors/start.ts";
import { toHex } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { NatsBus } from "../../transport/nats/bus.ts";
import { startIntake } from "../../transport/nats/intake.ts";
import { urlsOf } from "../../transport/nats/names.ts";
import { serveTosses } from "../../transport/nats/toss_service.ts";
import { serveClients } from "../../transport/service/over_nats.ts";
import { Service } from "../../transport/service/service.ts";
import { beaconRoute } from "../http/beacon_routes.ts";
import { clientRoute } from "../http/client_route.ts";
import { validatorRoutes } from "../http/log_routes.ts";
import { failure } from "../http/router.ts";
import type { DurableState, DurableValidator, DurableValidatorOptions } from "./api.ts";
import { FetchRoutes } from "./fetch_routes.ts";
import { openObjectData } from "./object_data.ts";
import { objectPlanOf } from "./object_plan.ts";
import { blsLane, consoleLogger as logger, objectClock } from "./object_ports.ts";

/** Timers and outgoing WebSockets do not keep an object from being evicted. Events do. */
const ALARM_MS = 5000;

interface Running {
  readonly routes: FetchRoutes;
  /** Resolves once it has failed, and has let go of the bus. */
  readonly ended: Promise<void>;
}

function run({ id, storage }: DurableState, options: DurableValidatorOptions): Running {
  const { plan, seat, dial, httpOrigins } = objectPlanOf(options);
  const { committee, index } = plan;
  const disk = openObjectData(storage, {
    committee: committee.hash,
    signingKey: toHex(seat.signingKey),
    object: id.toString(),
  });
  const replicas = urlsOf(seat.nats).length >= 3 ? 3 : 1;
  const bus = new NatsBus({ committee, index, logger, replicas, dial });
  try {
    const ports: Ports = {
      bus,
      disk,
      clock: objectClock(),
      bls: blsLane(),
      serviceBls: blsLane(),
      random: secureRandom,
      logger,
    };
    const validator = startValidator({ ...plan, ports });
    const service = new Service(validator, logger);
    bus.follow(validator);
    bus.prepare(startIntake(bus, validator, ports));
    serveTosses(bus, validator);
    serveClients(bus, service);
    const routes = [...validatorRoutes(validator), beaconRoute(validator), clientRoute(service)];
    logger("info", "started", { validator: index, committee: committee.hash });
    // It has logged why it stopped.
    const ended = validator.stopped.catch(() => {}).then(() => (service.close(), bus.close()));
    return { routes: new FetchRoutes(routes, logger, httpOrigins), ended };
  } catch (error) {
    bus.close();
    throw error;
  }
}

export class ObjectHost implements DurableValidator {
  readonly #state: DurableState;
  readonly #options: DurableValidatorOptions;
  #running: Running | undefined;
  #woken: Promise<void> | undefined;

  constructor(state: DurableState, options: DurableValidatorOptions) {
    this.#state = state;
    this.#options = options;
  }

  async fetch(request: Request): Promise<Response> {
    // After a failure only the alarm starts it, so that requests cannot make it fail in a tight loop.
    await (this.#woken ?? this.alarm());
    return await this.#running?.routes.answer(request) ??
      failure(503, "unavailable", "the validator is not running; its log says why");
  }

  alarm(): Promise<void> {
    const waking = this.#wake();
    this.#woken ??= waking;
    return waking;
  }

  async #wake(): Promise<void> {
    const { storage } = this.#state;
    // First, so that a start which takes the object down with it is tried again.
    await storage.setAlarm(Date.now() + ALARM_MS);
    await storage.sync();
    if (this.#running) return;
    try {
      this.#running = run(this.#state, this.#options);
      this.#running.ended.then(() => this.#running = undefined);
    } catch (error) {
      logger("error", "the validator cannot start", { cause: messageOf(error) });
    }
  }
}
