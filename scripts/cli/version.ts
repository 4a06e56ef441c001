import manifest from "../../package.json" with { type: "json" };
import { WIRE_VERSION } from "../../protocol/wire/envelope.ts";

/** A test compares this list with the names in the sources. */
const FORMATS = [
  "aleph-change/1",
  "aleph-client/1",
  "aleph-clients/1",
  "aleph-committee/1",
  "aleph-committee/2",
  "aleph-config/1",
  "aleph-dag/1",
  "aleph-data/1",
  "aleph-data/2",
  "aleph-evidence/1",
  "aleph-follower/1",
  "aleph-inspector/1",
  "aleph-keys/1",
  "aleph-keys/2",
  "aleph-member/1",
  "aleph-object/1",
  "aleph-operation/1",
  "aleph-proof/1",
  "aleph-sealed/1",
  "aleph-server/1",
  "aleph-snapshot/1",
  "aleph-toss/1",
];

export const VERSION_TEXT: string = [
  `${manifest.name} ${manifest.version}`,
  "protocols: 1 2",
  `messages between validators: versions 1 to ${WIRE_VERSION}`,
  `formats: ${FORMATS.join(" ")}`,
].join("\n");
