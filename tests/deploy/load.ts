// A client's host. Until SIGTERM it submits through one client, publishes as a plain NATS program
// would, and tails the log. Then it checks the log and a feed, and writes load.json.
import assert from "node:assert/strict";
import { readNetwork } from "../../host/home/committee_file.ts";
import { stopSignal } from "../../host/processes/program.ts";
import { connect } from "../../mod.ts";
import { seatOf, seatsOf } from "../../protocol/committee.ts";
import { enqueue } from "../../scripts/trials/publisher.ts";
import { dial } from "../../transport/nats/dial.ts";
import { pinnedAccess } from "../../transport/nats/pinning.ts";
import { pause } from "../../transport/timing/pause.ts";
import { waitFor } from "../support/network.ts";

/** What the server of the second took is lost with its host, so nothing is published there. */
const [file, doomed, ...feeds] = Deno.args;
const stopping = stopSignal();
const client = await connect({ committee: Deno.readTextFileSync(file) });
const [sent, tailed, positions] = [[], [], new Map()];
let longestMs = 0;

function login(seat) {
  return dial(seat.nats, pinnedAccess([seat], seat.nats, {}, readNetwork(file).nkeySeed));
}

async function submit() {
  for (let i = 0; !stopping.aborted; i++, await pause(100)) {
    const startMs = performance.now();
    sent.push(`client-${i}`);
    positions.set(`client-${i}`, await client.submit(`client-${i}`));
    longestMs = Math.max(longestMs, performance.now() - startMs);
  }
}

/** It stays with a server until that refuses, and never sends again what was acknowledged. */
async function publish() {
  let [turn, seat, connection] = [0, undefined, undefined];
  for (let i = 0; !stopping.aborted || !seat; await pause(100)) {
    if (!seat) {
      const seats = seatsOf(readNetwork(file).committee).filter((it) => `${it.number}` !== doomed);
      seat = seats[turn++ % seats.length];
      connection = await login(seat).catch(() => undefined);
    }
    const subject = i % 2 ? "aleph.prod.tx" : `aleph.prod.tx.${seat.number}`;
    if (!connection || await enqueue(connection, subject, `plain-${i}`, `${i}`)) {
      await connection?.close();
      seat = undefined;
    } else sent.push(`plain-${i++}`);
  }
}

(async () => {
  for await (const { position, data } of client.tail()) {
    assert.equal(position, tailed.length);
    tailed.push(new TextDecoder().decode(data));
  }
})();
console.error("loading");
await Promise.all([submit(), publish()]);

const ours = () => tailed.filter((text) => /^(client|plain)-/.test(text));
await waitFor("the tail has all", () => ours().length >= sent.length);
assert.equal(await client.length(), tailed.length);
assert.deepEqual(ours().sort(), sent.sort());
for (const [text, position] of positions) assert.equal(tailed[position], text);

for (const number of feeds.map(Number)) {
  const connection = await login(seatOf(readNetwork(file).committee, number));
  for (const [position, text] of tailed.entries()) {
    const { data, hdrs } = await waitFor(`feed ${number} has ${position}`, async () => {
      const subject = `$JS.API.STREAM.MSG.GET.aleph_prod_log_${number}`;
      return (await connection.request(subject, `{"seq":${position + 1}}`)).json().message;
    });
    assert.equal(atob(data), text);
    assert.ok(atob(hdrs).includes(`Aleph-Position: ${position}\r`));
  }
}
Deno.writeTextFileSync("load.json", JSON.stringify({ length: tailed.length, longestMs }));
Deno.exit();
