// What an operator signs, when the proposer or the validator that it asks is lying.
import assert from "node:assert/strict";
import { Operator } from "../../host/change/operator.ts";
import { describeChange } from "../../host/change/review.ts";
import { readMember } from "../../host/home/committee_file.ts";
import { readHome, readIdentity } from "../../host/home/home.ts";
import { initNetwork, initNewcomer } from "../../host/home/init.ts";
import { sentStandingCodec } from "../../host/http/change_routes.ts";
import { range, toHex } from "../../protocol/bytes.ts";
import { changeHash } from "../../protocol/change/change.ts";
import { approvalOf, proposeChange } from "../../protocol/change/proposal.ts";
import { GENESIS_STANDING, standingIn } from "../../protocol/change/standing.ts";
import { encode } from "../../protocol/codec.ts";
import { signerOf } from "../../protocol/signing.ts";
import { tempDir } from "../support/cli.ts";

function network(dir: string) {
  const nats = range(4).map(() => "nats://a.example");
  const committee = initNetwork(dir, 9000, { network: "dev", mode: "quick", dealer: false, nats });
  return { committee, standing: standingIn(committee, GENESIS_STANDING, 1) };
}

Deno.test("an operator is shown every key of an added member", () => {
  using dir = tempDir();
  const situation = network(dir.path);
  initNewcomer(`${dir.path}/v4`, "tls://e.example:4222", {});
  const server = { authority: "QVVUSE9SSVRZ", visitorKey: "UVISITOR" };
  const member = { ...readMember(`${dir.path}/v4/public.json`), server };
  const change = proposeChange(situation.committee, 0, { added: [member] });
  const shown = describeChange(situation, change).join("\n");
  const keys = [member.signingKey, member.encryptionKey].map((key) => toHex(key));
  for (const part of [...keys, member.nats, ...Object.values(server)]) {
    assert.ok(shown.includes(part), part);
  }
});

Deno.test("a lying validator gets no note that its operator did not mean", async () => {
  using dir = tempDir();
  const { committee, standing } = network(dir.path);
  const homes = range(4).map((i) => readHome(`${dir.path}/v${i}`));
  const change = proposeChange(committee, 0, { mode: "rbc" });
  const approvalsOf = (change) =>
    homes.slice(0, 3).map((home, author) => {
      const signer = signerOf(committee, author, readIdentity(home).keys);
      const { body, signature } = approvalOf(committee, standing, signer, change, 0);
      return { author, ...body, signature, count: 1 };
    });
  const [hash, approvals] = [changeHash(committee, change), approvalsOf(change)];
  const lists = { boxes: [], certified: [], cancelledBy: [] };
  const underway = { change, hash, firstNumber: 4, approvals, ...lists };

  let [claimed, afterOneLook, notes] = [{}, undefined, 0];
  const status = { validator: 1, committee: committee.hash, state: "ordering", protocol: 2 };
  await using liar = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    if (url.endsWith("/note")) return notes++, new Response("", { status: 409 });
    if (url.endsWith("/status")) {
      return Response.json({ ...status, epoch: 1, queue: {}, forkers: [], peers: [] });
    }
    const body = encode(sentStandingCodec, { ...standing, ...claimed });
    claimed = afterOneLook ?? claimed;
    return new Response(body);
  });
  const operator = new Operator(homes[0], { url: `http://127.0.0.1:${liar.addr.port}` });
  for (claimed of [{ approvals: approvals.slice(0, 2) }, { begun: 1, underway }]) {
    await operator.look();
  }

  // No withdrawal could outrank an approval with the highest sequence number.
  const sequence = Number.MAX_SAFE_INTEGER - 1;
  claimed = { approvals: [{ ...approvals[0], change: undefined, sequence }] };
  await assert.rejects(operator.approve(change), /not signed/);
  // A cancellation could be kept for a change that has yet to begin.
  for (const lie of [{ approvals: approvals.slice(1) }, { hash: "0".repeat(64) }]) {
    claimed = { begun: 1, underway: { ...underway, ...lie } };
    await assert.rejects(operator.cancel(), /no quorum has approved/);
  }
  // The change that it meant to cancel ends, and the next begins.
  const next = { ...change, begun: 1 };
  const later = { change: next, hash: changeHash(committee, next), approvals: approvalsOf(next) };
  [claimed, afterOneLook] = [{ begun: 1, underway }, {
    begun: 2,
    underway: { ...underway, ...later },
  }];
  await operator.cancel();
  assert.equal(notes, 0);
});
