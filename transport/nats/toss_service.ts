import { Refusal, type Validator } from "../../actors/api.ts";
import { messageOf } from "../../protocol/errors.ts";
import { tossDocumentOf } from "../documents/documents.ts";
import { aborted } from "../timing/pause.ts";
import type { NatsBus } from "./bus.ts";
import { isReplySubject, tossSubject } from "./names.ts";

const MAX_POSITION_BYTES = 32;

async function answerTo(validator: Validator, body: Uint8Array): Promise<object> {
  const text = body.length > MAX_POSITION_BYTES ? "" : new TextDecoder().decode(body).trim();
  if (!/^\d{1,15}$/.test(text)) {
    return { error: "the body must be a position in the log, such as 0", code: "bad-request" };
  }
  try {
    return await tossDocumentOf(validator, Number(text));
  } catch (error) {
    const { code = "internal", first } = error instanceof Refusal ? error : {};
    return { error: messageOf(error), code, first };
  }
}

/** Answers requests for tosses until the link is closed. The validator limits their rate. */
export function serveTosses(bus: NatsBus, validator: Validator): void {
  const subject = tossSubject(validator.committee.network, validator.index);
  bus.home.run("tosses", async ({ connection, signal }) => {
    const subscription = connection.subscribe(subject, {
      callback(error, message): void {
        if (error || bus.isStranger || !isReplySubject(message.reply)) return;
        answerTo(validator, message.data)
          .then((answer) => message.respond(JSON.stringify(answer)))
          .catch(() => {}); // The connection has closed, and the requester will ask again.
      },
    });
    await aborted(signal);
    subscription.unsubscribe();
  });
}
