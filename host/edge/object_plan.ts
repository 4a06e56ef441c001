// Checks what an object is given. No error names a value, which could be a secret.
import { z } from "zod";
import type { ValidatorPlan } from "../../actors/api.ts";
import { isTossingKey } from "../../protocol/beacon/threshold.ts";
import { equalBytes } from "../../protocol/bytes.ts";
import { type Committee, genesisOf, type Seat, seatOf, seatsOf } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { publicKeysOf } from "../../protocol/keys.ts";
import { parseCommittee } from "../../transport/client/connect.ts";
import { entrySchema } from "../../transport/documents/committee_format.ts";
import { checked } from "../../transport/documents/json.ts";
import { parseKeys } from "../../transport/documents/keys_format.ts";
import { connectThrough } from "../../transport/nats/connection.ts";
import type { DialServer } from "../../transport/nats/dial.ts";
import { addressOf, urlsOf } from "../../transport/nats/names.ts";
import { webSocketPipe } from "../../transport/nats/websocket_pipe.ts";
import { parseRetention } from "../home/retain.ts";
import { originsSchema } from "../http/origins.ts";
import type { DurableValidatorOptions } from "./api.ts";
import { objectCrypto } from "./object_ports.ts";

const optionsSchema = z.object({
  committee: z.string(),
  keys: z.string(),
  servers: z.record(
    z.string(),
    z.string().regex(/^wss?:\/\/[^/@]+(\/|$)/, "must be like wss://host:8443, without credentials"),
  ),
  httpOrigins: originsSchema.default([]),
  retain: z.string().transform((text, context) => {
    try {
      return parseRetention(text);
    } catch (error) {
      return void context.addIssue(messageOf(error));
    }
  }).optional(),
});

export interface ObjectPlan {
  readonly plan: Omit<ValidatorPlan, "ports">;
  readonly seat: Seat;
  readonly dial: DialServer;
  readonly httpOrigins: readonly string[];
}

function dialOf(
  committee: Committee,
  { servers, access = {} }: DurableValidatorOptions,
): DialServer {
  const sockets = new Map(
    Object.entries(servers).flatMap(([entry, socket]) =>
      urlsOf(checked(`a key of "servers"`, entrySchema, entry)).map((it) => [addressOf(it), socket])
    ),
  );
  const socketOf = (url: string): string => {
    const socket = sockets.get(addressOf(url));
    if (!socket) throw new Error(`"servers" has no WebSocket address for ${url}`);
    return socket;
  };
  // Those of members that join later are missed only when they are dialled.
  committee.members.flatMap(({ nats }) => urlsOf(nats)).forEach(socketOf);
  return (url, _, dialing) => {
    const socket = socketOf(url);
    const own = typeof access === "function" ? access(socket) : access;
    return connectThrough(webSocketPipe(socket), own, dialing);
  };
}

export function objectPlanOf(options: DurableValidatorOptions): ObjectPlan {
  const given = checked("the validator's options", optionsSchema, options);
  const committee = parseCommittee(given.committee, objectCrypto);
  const { keys, marks } = parseKeys(`"keys"`, given.keys.replace(/^\uFEFF/, ""));
  const { signingKey, encryptionKey } = publicKeysOf(keys);
  const seat = seatsOf(genesisOf(committee)).find((it) =>
    equalBytes(it.signingKey, signingKey) && equalBytes(it.encryptionKey, encryptionKey)
  );
  if (!seat) throw new Error("the keys are of no validator that the network began with");
  const { dealt } = committee;
  if (dealt && keys.dealtShare && !isTossingKey(dealt, seat.number, keys.dealtShare)) {
    throw new Error(`"dealtShare" in the keys is not the one dealt for the committee file`);
  }
  const plan: ObjectPlan["plan"] = {
    committee: { ...committee, protocol: dealt ? marks?.firstProtocol ?? 1 : 1 },
    index: seat.number,
    keys,
    // Release 0.1 cannot open an object's storage, so there is nothing to keep it from.
    consent: { isGiven: () => marks?.consents ?? false, leaveFirstRelease: () => {} },
    retention: given.retain,
  };
  return {
    plan,
    seat: seatOf(committee, seat.number) ?? seat,
    dial: dialOf(committee, options),
    httpOrigins: given.httpOrigins,
  };
}
