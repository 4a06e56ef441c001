import type { IncomingMessage } from "node:http";
import { Refusal } from "../../actors/api.ts";
import { concat } from "../../protocol/bytes.ts";
import type { Seat } from "./connections.ts";
import { HttpError } from "./router.ts";

export const BODY_TIMEOUT_MS = 30_000;

/** After a failure the rest is read and thrown away, so that the client gets to see the answer. */
export function readBody(
  request: IncomingMessage,
  maxBytes: number,
  seat: Seat,
): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    const chunks: Uint8Array[] = [];
    let length = 0;
    const end = (error?: unknown): void => {
      clearTimeout(timer);
      request.off("data", take).off("end", end);
      seat.signal.removeEventListener("abort", breakOff);
      if (error) reject(error);
      else resolve(concat(chunks));
    };
    const take = (chunk: Uint8Array): void => {
      try {
        if ((length += chunk.length) > maxBytes) {
          throw new Refusal("too-large", `the body is above the size limit of ${maxBytes} bytes`);
        }
        seat.hold(chunk.length);
        chunks.push(chunk);
      } catch (error) {
        end(error);
      }
    };
    const breakOff = (): void => end(new HttpError(400, "bad-request", "the body broke off"));
    const timer = setTimeout(
      () => end(new HttpError(408, "timeout", "the body did not arrive in time")),
      BODY_TIMEOUT_MS,
    );
    request.on("data", take).on("end", end);
    seat.signal.addEventListener("abort", breakOff);
  });
}
