import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import type { LogService } from "../../transport/service/log_service.ts";
import type { Route } from "./router.ts";

/** The client's protocol over HTTP, with which the commands verify what a validator tells them. */
export function clientRoute(service: LogService): Route {
  return {
    method: "POST",
    path: "/client",
    isShared: true,
    async handle({ body }): Promise<Response> {
      const answer = await service.answer(await body(MAX_ENVELOPE_BYTES));
      const headers = { "content-type": "application/octet-stream" };
      return new Response(answer as BodyInit, { headers });
    },
  };
}
