// A changing network in memory, whose validators and follower serve HTTP on loopback.
import { clientRoute } from "../../host/http/client_route.ts";
import { logRoutes, validatorRoutes } from "../../host/http/log_routes.ts";
import { serveRoutes } from "../../host/http/server.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { Changing } from "./changing.ts";

export class Served extends Changing {
  readonly file = committeeText(this.committee);
  readonly #servers = [];

  async #serve(routes, httpOrigins = []) {
    const options = { httpHost: "127.0.0.1", httpPort: freePorts(), httpNames: [], httpOrigins };
    this.#servers.push(await serveRoutes(routes, options, () => {}));
    return `http://127.0.0.1:${options.httpPort}`;
  }

  /** The validator need not exist yet. */
  urlOf(number: number, httpOrigins = []) {
    const answer = (bytes) => this.serviceOf(number)?.answer(bytes) ?? Promise.reject(new Error());
    const service = this.serviceOf(number);
    const other = { method: "POST", path: "/other", handle: () => new Response() };
    const routes = service ? validatorRoutes(service.validator) : [];
    return this.#serve([...routes, clientRoute({ answer }), other], httpOrigins);
  }

  followerUrl(httpOrigins = []) {
    const follower = this.follow();
    return this.#serve([...logRoutes(follower, {}), clientRoute(follower.service)], httpOrigins);
  }

  override async [Symbol.asyncDispose]() {
    await Promise.all(this.#servers.map((server) => server.close()));
    await super[Symbol.asyncDispose]();
  }
}
