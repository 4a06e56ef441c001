// Writes samples of today's formats into a new folder: `deno run -A <this file> tests/fixtures/v2`.
// Run it when a format gains a version. The folders that exist must never change.
import { join } from "node:path";
import { committeeText } from "../../host/home/committee_file.ts";
import { writeConfig } from "../../host/home/config.ts";
import { openData, readHome } from "../../host/home/home.ts";
import { writeKeys } from "../../host/home/keys_file.ts";
import { range, toHex, utf8 } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { decode } from "../../protocol/codec.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { encodeMessage } from "../../protocol/wire/envelope.ts";
import { messagesIn } from "../../scripts/sim/forgery.ts";
import { LIES } from "../../scripts/sim/liars.ts";
import {
  evidenceDocument,
  proofDocument,
  tossDocumentOf,
} from "../../transport/documents/documents.ts";
import { TimeMarks } from "../../transport/nats/time_marks.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { Service } from "../../transport/service/service.ts";
import { plain } from "./plain.ts";
import { inEpoch, stage } from "./world.ts";

const [dir] = Deno.args;
Deno.mkdirSync(dir);
const write = (name, value) =>
  Deno.writeTextFileSync(join(dir, name), JSON.stringify(value) + "\n");

const it = stage({ keys: "setup", epochRounds: 10, duplicateWindow: 2 ** 20 });
const { committee, carrier } = it.world;
const kinds = new Map();
const keep = (m) => kinds.set([m.type, m.message?.type, m.message?.step?.type].join(), m);
it.world.carrier = (from, to, envelope, deliver) => {
  if (from.honest) messagesIn(envelope).forEach(keep);
  carrier(from, to, envelope, deliver);
};
const forger = it.liar(3);
LIES.forks(forger);
it.world.startAll();
await it.until(() => it.state(0).journal.epoch === 1);
while (it.state(0).journal.epoch < 2 || !it.state(0).currentEpoch?.store.forks.alerts.length) {
  it.referee.submit([it.machines[0]], utf8(`entry ${it.referee.order.length}`));
  await it.referee.settle();
}
const { validator } = it.machines[0];
write("toss.json", await it.await(tossDocumentOf(validator, 1)));
write("proof.json", proofDocument(committee, validator.proof(1)));
write("evidence.json", evidenceDocument(committee, validator.evidence()));
write("log.json", plain(validator.entries(0, 1000)));

// The messages that a run this short does not send.
const { store } = it.state(0).currentEpoch;
const unit = store.dag.top(0);
const instance = { kind: "unit", sender: 1, slot: 2 };
const payload = encodePayload([{ key: utf8("key"), data: utf8("data") }]).bytes;
for (
  const message of [
    { type: "more" },
    { type: "wantUnits", hashes: [unit.hash] },
    { type: "wantLinks", hash: unit.hash, count: 3 },
    {
      type: "links",
      links: [{ header: unit.header, parents: unit.parents.map(({ hash }) => hash) }],
    },
    { type: "secret", id: { round: 10, dealers: [0, 2] }, signature: new Uint8Array(48).fill(1) },
    { type: "alert", ...store.forks.alerts[0] },
    {
      type: "broadcast",
      instance,
      step: { type: "wantSteps", proposed: true, prevoters: [1], committers: [0, 2] },
    },
  ]
) keep(inEpoch(2, message));
keep({ type: "wantBlocks", height: 1, single: false });
keep({ type: "segment", segment: validator.segment(0), last: true });
keep({ type: "certificate", certificate: it.state(0).finality.seal });
keep({ type: "forward", since: 7, payload });
write(
  "wire.json",
  [...kinds.values()].map((message) => ({
    hex: toHex(forger.seal([encodeMessage(message)])),
    message: plain(message),
  })),
);

const service = new Service(validator, () => {});
const exchanges = [];
for (
  const query of [
    { type: "submit", floor: 0, payload },
    { type: "head", length: 1 },
    { type: "receipts", from: 0, to: 1 },
    { type: "read", position: 0 },
    { type: "proof", position: 0 },
    { type: "toss", position: 0 },
  ]
) {
  const request = encode(requestCodec, { committee: committee.hash, query });
  const answer = await it.await(service.answer(request));
  exchanges.push({
    request: toHex(request),
    query: plain(query),
    answer: toHex(answer),
    decoded: plain(decode(answerCodec, answer)),
  });
}
write("client.json", exchanges);

const members = committee.members.map((member) => ({ ...member, nats: "nats://127.0.0.1:4222" }));
Deno.writeTextFileSync(join(dir, "committee.json"), committeeText({ ...committee, members }));
for (const index of range(3)) {
  const [home, { disk, keys }] = [join(dir, `v${index}`), it.machines[index]];
  Deno.mkdirSync(home);
  writeKeys(join(home, "keys.json"), { keys, marks: { consents: true, firstProtocol: 2 } });
  writeConfig(join(home, "config.json"), { httpPort: 7400 + index });
  const data = openData(readHome(home), index);
  for (const name of disk.list()) data.replace(name, disk.read(name, 0, disk.size(name)));
  new TimeMarks(data, "intake.direct", 1).add(1000, 2);
  data.close();
}
Deno.exit();
