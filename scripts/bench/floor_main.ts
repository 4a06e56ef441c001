// One process of the floor. It hashes, signs, flushes and swaps units over the real bus, in step with
// the others, and does nothing else: no clients, no duplicate check, no ordering, no log.
import { openDisk } from "../../host/home/file_disk.ts";
import { readHome, readIdentity } from "../../host/home/home.ts";
import { runMain } from "../../host/processes/program.ts";
import { concat, type Hash, range, viewOf } from "../../protocol/bytes.ts";
import { SIGNATURE_BYTES } from "../../protocol/crypto.ts";
import { isSignedBy, signerOf } from "../../protocol/signing.ts";
import { NatsBus } from "../../transport/nats/bus.ts";
import { pause } from "../../transport/timing/pause.ts";
import type { FloorOptions } from "./floor.ts";

await runMain(async () => {
  const dir = Deno.args[0]!;
  const { unitBytes, hashedBytes, seconds, warmUpMs }: FloorOptions = JSON.parse(Deno.args[1]!);
  const home = readHome(dir);
  const { committee } = home;
  const { index, keys } = readIdentity(home);
  const [signer, disk] = [signerOf(committee, index, keys), openDisk(home.dataDir)];
  const payload = new Uint8Array(4 + unitBytes).fill(index + 1);
  const bounds = range(unitBytes / hashedBytes + 1).map((i) => 4 + i * hashedBytes);
  const hashOf = (body: Uint8Array): Hash =>
    committee.crypto.hash([body.subarray(0, 4), committee.crypto.sha256Each(body, bounds)]);
  const heard = new Map<number, Set<number>>();
  let round = 0;
  let last: Uint8Array | undefined;

  const create = (): void => {
    viewOf(payload).setUint32(0, round);
    last = concat([signer.sign(hashOf(payload)), payload]);
    disk.append("floor", [last]);
    disk.flush("floor");
    link.publish("all", last);
  };
  const link = new NatsBus({ committee, index, logger: () => {} }).open({
    up: () => last ?? create(),
    down: () => {},
    message(peer, unit): void {
      const [signature, body] = [unit.subarray(0, SIGNATURE_BYTES), unit.subarray(SIGNATURE_BYTES)];
      if (!isSignedBy(committee, hashOf(body), { signer: peer, signature })) {
        return;
      }
      disk.append("floor", [unit]);
      const of = viewOf(body).getUint32(0);
      // A peer's unit of round 1 stands in for its round 0, which it may have sent before we read.
      for (const it of of === 1 ? [0, 1] : [of]) {
        heard.set(it, (heard.get(it) ?? new Set<number>()).add(peer));
      }
      while (last && heard.get(round)?.size === committee.size - 1) {
        heard.delete(round++);
        create();
      }
    },
  });
  for (let seen = 0; round < 10; seen = round) {
    await pause(200);
    if (last && round === seen) link.publish("all", last);
  }
  await pause(warmUpMs);
  const [firstRound, startMs] = [round, performance.now()];
  await pause(1000 * seconds);
  console.error("rounds %d", 1000 * (round - firstRound) / (performance.now() - startMs));
  // The others still need its units.
  await pause(60_000);
});
