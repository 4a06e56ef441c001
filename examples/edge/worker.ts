// A validator as a Durable Object. docs/edge.md says how to run it.
import { type DurableState, type DurableValidator, durableValidator } from "aleph-actors/edge";

interface Env {
  readonly VALIDATOR: { getByName(name: string): Pick<DurableValidator, "fetch"> };
  readonly COMMITTEE: string;
  /** A secret. */
  readonly KEYS: string;
  /** JSON, such as `{"nats://127.0.0.1:4222": "ws://127.0.0.1:4223"}`. */
  readonly SERVERS: string;
}

export class Validator {
  readonly #validator: DurableValidator;

  constructor(state: DurableState, env: Env) {
    this.#validator = durableValidator(state, {
      committee: env.COMMITTEE,
      keys: env.KEYS,
      servers: JSON.parse(env.SERVERS),
      retain: "5GB",
    });
  }

  fetch(request: Request): Promise<Response> {
    return this.#validator.fetch(request);
  }

  alarm(): Promise<void> {
    return this.#validator.alarm();
  }
}

export default {
  fetch(request: Request, env: Env): Promise<Response> {
    // Never take this name from the request: each name is another validator with the same keys.
    return env.VALIDATOR.getByName("validator").fetch(request);
  },
};
