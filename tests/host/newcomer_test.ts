// What a home and the process that starts its validator make of a change, without running either.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { readRestoration } from "../../actors/store/restoration.ts";
import { readMember } from "../../host/home/committee_file.ts";
import { guestKeeper } from "../../host/home/handovers.ts";
import { openData, readHome, readIdentity } from "../../host/home/home.ts";
import { initNetwork, initNewcomer } from "../../host/home/init.ts";
import { VerifiedSeats } from "../../host/home/verified_seats.ts";
import { Relay } from "../../host/processes/relay.ts";
import { range } from "../../protocol/bytes.ts";
import { approvalOf, proposeChange } from "../../protocol/change/proposal.ts";
import { GENESIS_STANDING } from "../../protocol/change/standing.ts";
import { signerOf } from "../../protocol/signing.ts";
import { tempDir } from "../support/cli.ts";

function network(dir: string) {
  const nats = range(4).map(() => "nats://127.0.0.1:1");
  const committee = initNetwork(dir, 9000, { network: "dev", mode: "quick", dealer: false, nats });
  initNewcomer(`${dir}/v4`, "nats://127.0.0.1:2", {});
  return committee;
}

Deno.test("a validator's word seats nobody that a quorum has not approved", () => {
  using dir = tempDir();
  const committee = network(dir.path);
  const homes = range(4).map((i) => readHome(`${dir.path}/v${i}`));
  const added = [readMember(`${dir.path}/v4/public.json`)];
  const change = proposeChange(committee, 0, { added });
  const approvals = homes.slice(0, 3).map((home, author) => {
    const signer = signerOf(committee, author, readIdentity(home).keys);
    const { body, signature } = approvalOf(committee, GENESIS_STANDING, signer, change, 0);
    return { author, ...body, signature, count: 1 };
  });
  const seats = new VerifiedSeats(homes[0]);
  let turn = 0;
  const seatedBy = (fields) => {
    const hash = `${turn++}`.padStart(64, "0");
    const underway = fields && { change, hash, firstNumber: 4, approvals, ...fields };
    const standing = { ...GENESIS_STANDING, underway };
    guestKeeper(homes[0].dir, { committee, standing, seats: [] })();
    return seats.read().slice(4).map(({ number, nats }) => `${number} ${nats}`);
  };
  assert.deepEqual(seatedBy({ approvals: approvals.slice(1) }), []);
  assert.deepEqual(seatedBy({ approvals: approvals.with(0, approvals[1]) }), []);
  assert.deepEqual(seatedBy({}), ["4 nats://127.0.0.1:2"]);
  const elsewhere = [{ ...added[0], nats: "nats://127.0.0.1:3" }];
  assert.deepEqual(seatedBy({ change: { ...change, added: elsewhere } }), []);
  assert.deepEqual(seatedBy({ firstNumber: 3 }), []);
  assert.deepEqual(seatedBy(undefined), []);
});

Deno.test("the relay leads only where it may, and only for its own child", async () => {
  let reached = 0;
  const server = createServer((socket) => (reached++, socket.on("error", () => {}).end("hello")));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = `127.0.0.1:${server.address().port}`;
  let isAllowed = false;
  const idle = [];
  const relay = new Relay((it) => isAllowed && it === address);
  const [host, port, token] = relay.invitation.split(/[: ]/);
  const ask = async (line: string) => {
    let answer = "";
    const socket = createConnection({ host, port: Number(port) }).on("error", () => {});
    socket.on("data", (chunk) => answer += chunk).write(`${line}\n\n`);
    await new Promise((resolve) => socket.on("close", resolve));
    return answer;
  };
  try {
    assert.notEqual(await ask(`${token} ${address}`), "\nhello");
    isAllowed = true;
    for (const wrong of ["", crypto.randomUUID(), "x".repeat(600)]) {
      assert.equal(await ask(`${wrong} ${address}`), "");
    }
    assert.equal(reached, 0);
    assert.equal(await ask(`${token} ${address}`), "\nhello");
    // Connections that never give the token take no place from the child.
    while (idle.length < 1100) {
      idle.push(createConnection({ host, port: Number(port) }).on("error", () => {}));
      await once(idle.at(-1), "connect");
    }
    assert.equal(await ask(`${token} ${address}`), "\nhello");
  } finally {
    for (const socket of idle) socket.destroy();
    await relay.close();
    await new Promise((resolve) => server.close(resolve));
  }
});

Deno.test("a fresh newcomer is sure of its disk under any number, and a wiped one is not", () => {
  using dir = tempDir();
  const [, other] = ["a", "b"].map((name) => network(`${dir.path}/${name}`));
  const home = readHome(`${dir.path}/a/v4`);
  const isUnsure = (index, it = home) => {
    const disk = openData(it, index);
    try {
      return readRestoration(disk).isUnsure;
    } finally {
      disk.close();
    }
  };
  // A start with the wrong committee file leaves nothing behind.
  assert.equal(isUnsure(undefined, { ...home, committee: other }), false);
  for (const index of [undefined, 4, undefined, 6]) assert.equal(isUnsure(index), false);
  assert.throws(() => isUnsure(undefined, { ...home, committee: other }), /is of committee/);
  const stranger = { ...readHome(`${dir.path}/b/v4`), committee: home.committee };
  assert.throws(() => isUnsure(6, { ...stranger, dataDir: home.dataDir }), /is newcomer \w+'s/);
  Deno.removeSync(home.dataDir, { recursive: true });
  for (const index of [undefined, 6]) assert.equal(isUnsure(index), true);
});
