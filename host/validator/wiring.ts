// Runs a validator's home: its lock, its HTTP port, and on those one stage after another.
import { join } from "node:path";
import type { Validator } from "../../actors/api.ts";
import type { Bus, Logger } from "../../actors/ports.ts";
import { httpUrlOf, type Overrides } from "../home/config.ts";
import {
  checkData,
  findIdentity,
  type Identity,
  KEYS_FILE,
  lockFolder,
  readHome,
} from "../home/home.ts";
import { Logins } from "../home/logins.ts";
import type { Route } from "../http/router.ts";
import { serveRoutes } from "../http/server.ts";
import { createLogger, guarded } from "../io/logger.ts";
import { errorSink } from "../io/sink.ts";
import { startJoining } from "./joining.ts";
import { Reloader } from "./reload.ts";
import { closingWith, type Stage } from "./stage.ts";
import { startValidating } from "./validating.ts";

export interface HostOptions {
  readonly home: string;
  readonly overrides?: Overrides;
  /** In place of NATS, or one for each number that it gets. Transactions then come by HTTP alone. */
  readonly bus?: Bus | ((index: number) => Bus);
  readonly logger?: Logger;
}

export interface HostedValidator {
  /** There is none while it has no number. */
  readonly validator: Validator | undefined;
  readonly url: string;
  /** Settles as the validator's `stopped` does, once the port and the home are free again. */
  readonly stopped: Promise<void>;
  stop(): void;
  /** Reads its credentials and certificates again, tries them, and logs the outcome. */
  reload(): void;
}

/** Starts the validator of a home. It rejects, and holds nothing, if that cannot be done. */
export async function startNode(options: HostOptions): Promise<HostedValidator> {
  let home = readHome(options.home, options.overrides);
  let identity: Identity | undefined = findIdentity(home);
  const { config } = home;
  const context = { validator: identity?.index };
  const logger = options.logger ? guarded(options.logger) : createLogger(config, context);
  if ((Deno.statSync(join(home.dir, KEYS_FILE)).mode ?? 0) & 0o077) {
    logger("warn", "others can read the keys; chmod 600 them", { file: join(home.dir, KEYS_FILE) });
  }

  await using resources = new AsyncDisposableStack();
  const held = closingWith(resources);
  resources.defer(() => errorSink.flush());
  held(await lockFolder(home.dir));
  checkData(home);
  const routes: Route[] = [];
  held(await serveRoutes(routes, config, logger));
  const [logins, url] = [new Logins(home), httpUrlOf(config)];
  let validator: Validator | undefined;

  async function begin(): Promise<Stage> {
    const { network, hash } = home.committee;
    context.validator = identity?.index;
    const bus = typeof options.bus === "function"
      ? identity && options.bus(identity.index)
      : options.bus;
    const validating = identity && await startValidating({ home, logins, logger, bus }, identity);
    const stage = validating ?? await startJoining(home, logins, logger);
    validator = validating?.holder;
    routes.splice(0, routes.length, ...stage.routes);
    logger("info", "started", { network, committee: hash, http: url });
    return stage;
  }

  let [stage, isStopping] = [await begin(), false];
  async function run(): Promise<void> {
    while (await stage.stopped, !isStopping) {
      const { committee, standing } = stage.holder;
      home = { ...home, committee };
      // A validator stops by itself when the change in its standing state is of no use to it.
      identity = findIdentity(home, identity ? undefined : standing);
      stage = await begin();
      if (isStopping) stage.holder.stop();
    }
  }

  const { reload } = held(new Reloader(logins, logger, () => stage.contacts()));
  const running = resources.move();
  return {
    get validator(): Validator | undefined {
      return validator;
    },
    url,
    stopped: run().finally(() => running.disposeAsync()),
    reload,
    stop(): void {
      isStopping = true;
      stage.holder.stop();
    },
  };
}
