// What the `change` commands use. A note bears its author's signature, so the port approves nothing.
import type { LogHolder, Validator } from "../../actors/api.ts";
import { noteCodec } from "../../protocol/change/note.ts";
import { type Standing, standingCodec, standingIn } from "../../protocol/change/standing.ts";
import * as c from "../../protocol/codec.ts";
import { MAX_NOTES_BYTES } from "../../protocol/committee.ts";
import { unlessInvalid } from "../../protocol/errors.ts";
import { HttpError, json, type Route } from "./router.ts";

export const sentStandingCodec: c.Codec<Standing> = c.versioned(
  "the standing state",
  1,
  standingCodec,
);

export function standingRoute(holder: LogHolder): Route {
  return {
    method: "GET",
    path: "/standing",
    handle(): Response {
      const { protocol, epoch } = holder.status();
      // The log of an idle network has yet to show its protocol.
      const standing = protocol > 1
        ? standingIn(holder.committee, holder.standing, epoch)
        : holder.standing;
      return new Response(c.encode(sentStandingCodec, standing) as BodyInit, {
        headers: { "content-type": "application/octet-stream" },
      });
    },
  };
}

export function noteRoute(validator: Validator): Route {
  return {
    method: "POST",
    path: "/note",
    async handle({ body }): Promise<Response> {
      const bytes = await body(MAX_NOTES_BYTES);
      const note = unlessInvalid(() => c.decode(noteCodec, bytes));
      if (!note) throw new HttpError(400, "bad-request", "the body is not a note");
      const cause = validator.handIn(note);
      if (cause) throw new HttpError(409, "refused", cause);
      return json({}, { status: 202 });
    },
  };
}
