// Handovers in the client's protocol and in files, against liars and retired keys.
import assert from "node:assert/strict";
import { verify } from "../../mod.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { handoversOf } from "../../protocol/change/handover.ts";
import { proposeChange } from "../../protocol/change/proposal.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { forkProofOf } from "../../protocol/dag/fork.ts";
import { createUnit } from "../../protocol/dag/unit.ts";
import { publicKeysOf, secretKeysFrom } from "../../protocol/keys.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { voucherHash } from "../../protocol/log/voucher.ts";
import { signerOf } from "../../protocol/signing.ts";
import { askerOf } from "../../transport/client/asker.ts";
import { parseCommittee } from "../../transport/client/connect.ts";
import { ClientContext } from "../../transport/client/context.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { placeOf, Places } from "../../transport/client/http_places.ts";
import {
  changeFileOf,
  changeText,
  faultOfAddresses,
} from "../../transport/documents/change_format.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { evidenceDocument, proofDocument } from "../../transport/documents/documents.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { handoversAnswer, withHandovers } from "../../transport/service/handover_answers.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { waitFor } from "../support/network.ts";
import { ALL, Changing } from "./changing.ts";
import { never, take } from "./liars.ts";

const payloadOf = (text: string) => encodePayload([{ key: utf8(text), data: utf8(text) }]).bytes;
const handoverAnswer = (...committees) => ({
  type: "handovers",
  handovers: committees.map((it) => it.origin.handover),
  outcome: undefined,
});

Deno.test("after a total replacement", async (t) => {
  await using stage = new Changing();
  const genesis = stage.committee;
  await stage.client().submit("a", { key: "a" });
  await stage.validator(0).until(() => stage.validator(0).certified > 0);
  const [oldSegment, oldProof] = [stage.validator(0).segment(0), stage.validator(0).proof(0)];
  const oldReceipt = stage.validator(0).receipt(0);
  const committee = await stage.changeFully(ALL);
  const rival = stage.forgeAfter(genesis);
  const step = (name, body) =>
    t.step(name, async () => {
      [stage.lies, stage.faults.length] = [[], 0];
      await body();
    });
  const lieAll = (lie) => stage.lies = range(8).map(() => lie);
  const head = { type: "head", length: 0 };

  await step("each side says what it lacks, and one that left serves no quorum", async () => {
    assert.equal((await stage.ask(4, head)).code, "mismatch");
    assert.deepEqual((await stage.ask(4, head, 2, 0)).handovers.map((it) => it.term.ordinal), [1]);
    assert.equal((await stage.ask(4, head, 2, 1)).type, "head");
    assert.equal((await stage.ask(4, head, 2, 2)).code, "unavailable");
    const submit = { type: "submit", floor: 0, payload: payloadOf("unsent") };
    assert.equal((await stage.ask(4, submit, 2, 0)).outcome, undefined);
    assert.equal(stage.validator(4).status().queue.transactions, 0);
    const vouch = { type: "vouch", validator: 0, nonce: genesis.hash, id: undefined };
    for (const it of [submit, vouch]) {
      assert.equal((await stage.ask(0, it, 2, 1)).code, "unavailable");
    }
  });

  await step("retired keys sign nothing that counts", async () => {
    const real = oldProof.anchor.certificate.checkpoint;
    for (const epoch of [real.epoch, committee.sinceEpoch + 5]) {
      const certificate = stage.certify(genesis, { ...real, epoch });
      const signed = (it) => ({ ...it, anchor: { ...it.anchor, certificate } });
      const longer = stage.certify(genesis, { ...real, epoch, length: 999, blocks: 999 });
      const json = JSON.stringify(proofDocument(genesis, signed(oldProof)));
      assert.throws(() => verify(committeeText(committee), json), { code: "false-proof" });
      lieAll((query) => {
        if (query.type === "vouch") {
          const signer = signerOf(genesis, 0, stage.keys[query.validator - 4]);
          const signature = signer.sign(voucherHash(committee, query, undefined));
          return { type: "vouched", certificate: undefined, signature };
        }
        return {
          head: { type: "head", certificate: longer },
          tip: { type: "tip", certificate: longer, seal: undefined, firstHeight: 0 },
          readSome: { type: "segment", segment: signed(oldSegment) },
          proof: { type: "document", json },
          submit: { type: "ordered", positions: [0], receipts: [signed(oldReceipt)] },
        }[query.type];
      });
      const client = stage.client({ committee, timeoutMs: 200 });
      const calls = [
        client.get(0),
        client.proof(0),
        client.length(),
        client.submit("a", { key: "a" }),
      ];
      await Promise.all(
        calls.map((it) => assert.rejects(it, { code: "unavailable", message: /a false answer/ })),
      );
      await client.knownLog.survey();
      assert.equal(client.knownLog.length, 1);
      const follower = stage.follow({ committee });
      await follower.until(() =>
        follower.status().sources.every((it) => it.link === "up" || it.detail)
      );
      assert.equal(follower.state.finality.highest.checkpoint.length, 1);
      follower.stop();
    }
  });

  await step("evidence names a forker by its number, under either file", () => {
    const forkBy = (committee, rank, number) => {
      const signer = signerOf(committee, rank, stage.keys[number]);
      const draft = { epoch: committee.sinceEpoch || 1, round: 0, parents: [], share: undefined };
      const [a, b] = ["a", "b"].map((it) =>
        createUnit(committee, signer, { ...draft, payload: payloadOf(it) })
      );
      return forkProofOf(a, b);
    };
    const evidence = evidenceDocument(committee, [forkBy(genesis, 1, 1), forkBy(committee, 1, 5)]);
    const framed = evidenceDocument(committee, [forkBy(committee, 1, 1)]);
    for (const file of [genesis, committee].map(committeeText)) {
      assert.deepEqual(verify(file, evidence).forks.map(({ forker }) => forker), [1, 5]);
      assert.throws(() => verify(file, framed), { code: "false-proof" });
    }
  });

  await step("a member's voucher is of one committee", async () => {
    lieAll((query) => {
      const signer = signerOf(genesis, 0, stage.keys[query.validator]);
      const signature = signer.sign(voucherHash(genesis, query, undefined));
      return { type: "vouched", certificate: undefined, signature };
    });
    await assert.rejects(stage.client({ committee, timeoutMs: 200 }).length(), /a false answer/);
  });

  await step("a second handover by retired keys leads nowhere", async () => {
    const further = stage.forgeAfter(rival);
    for (const answer of [handoverAnswer(rival), handoverAnswer(rival, further)]) {
      lieAll(() => answer);
      const client = stage.client({ committee, timeoutMs: 200 });
      await assert.rejects(client.get(0), /a false answer/);
      assert.equal(client.committee, committeeText(committee));
    }
    const checkpoint = { ...oldProof.anchor.certificate.checkpoint, epoch: rival.sinceEpoch };
    const anchor = { ...oldProof.anchor, certificate: stage.certify(rival, checkpoint) };
    const document = proofDocument(rival, { ...oldProof, anchor });
    assert.throws(() => verify(committeeText(committee), document), /not the committee file's/);
  });

  await step("false, misplaced and withheld handovers hold nobody back", async () => {
    const { term, seal } = committee.origin.handover;
    const told = (handover) => () => ({ ...handoverAnswer(), handovers: [handover] });
    const lies = [
      told({ term: { ...term, members: rival.origin.handover.term.members }, seal }),
      told({ term, seal: { ...seal, endorsements: seal.endorsements.slice(0, 2) } }),
      () => handoverAnswer(stage.forgeAfter(rival)),
      () => handoverAnswer(),
      () => ({ type: "head", certificate: oldProof.anchor.certificate }),
      never,
    ];
    for (const [i, lie] of lies.entries()) {
      // One honest validator of the old committee is enough to learn from.
      stage.lies = [lie, lie, lie];
      const [client, follower] = [stage.client(), stage.follow()];
      assert.equal(await client.length(), 1, `lie ${i}`);
      assert.equal(client.committee, committeeText(committee));
      await follower.until(() => follower.certified === 1);
      assert.deepEqual(follower.committee.numbers, committee.numbers);
      follower.stop();
    }
  });

  await step("a holder whose log is behind tells no lie", async () => {
    lieAll(never);
    const follower = stage.follow({ committee });
    const client = follower.client({ timeoutMs: 200 });
    await assert.rejects(client.get(0), /its log has yet to reach handover 1/);
    follower.stop();
  });

  await step("a file lists the members, whose addresses alone may be edited", () => {
    const edited = (edit) => {
      const json = JSON.parse(committeeText(committee));
      edit(json);
      return parseCommittee(json, nativeCrypto);
    };
    const moved = edited((it) => it.validators[1].nats = "nats://elsewhere.invalid");
    assert.deepEqual([moved.hash, moved.numbers], [genesis.hash, [4, 5, 6, 7]]);
    assert.equal(
      parseCommittee(committeeText(moved), nativeCrypto).members[1].nats,
      "nats://elsewhere.invalid",
    );
    for (
      const [edit, cause] of [
        [(it) => it.validators.pop(), /must be those of the handovers: 4, 5, 6, 7/],
        [(it) => it.validators[0].number = 0, /must be those/],
        [(it) => it.validators[0].signingKey = it.validators[1].signingKey, /4's signingKey/],
        [(it) => it.genesis.epochRounds++, /handover 1 is not committee 0's/],
        [(it) => it.handovers.push(it.handovers[0]), /handover 1 is not committee 1's/],
        [(it) => it.handovers = [], /"handovers"/],
        [(it) => it.handovers[0] = "AAAA", /the committee file: /],
      ]
    ) assert.throws(() => edited(edit), cause);
  });

  await step("a change file is of one network, and only a leaver's address is free", () => {
    const at = (nats, id) => ({
      nats: `tls://${nats}:1`,
      server: { authority: id, visitorKey: id },
    });
    const keys = publicKeysOf(secretKeysFrom(secureRandom(32)));
    const added = [{ ...keys, nats: "nats://new.invalid" }];
    const change = proposeChange(committee, 1, { added, removed: [5] });
    const json = JSON.parse(changeText(committee, change));
    assert.deepEqual(changeFileOf("it", committee, json), change);
    assert.throws(() => changeFileOf("it", { hash: "0" }, json), /it is for committee/);
    json.added[0].signingKey = "01".padEnd(64, "0");
    assert.throws(() => changeFileOf("it", committee, json), /is not a valid key/);
    const own = { ...committee, members: committee.numbers.map((n) => at(`h${n}`, `${n}`)) };
    const faultOf = (member) => faultOfAddresses(own, { ...change, added: [member] });
    assert.equal(faultOf(at("h5", "new")), undefined);
    assert.match(faultOf(at("h6", "new")), /added member 1 repeats validator 6's address/);
    assert.match(faultOf(at("h9", "5")), /repeats validator 5's authority/);
    assert.match(faultOf(added[0]), /runs no server of its own/);
  });

  await step("many handovers come in parts, and a payload is sent once", async () => {
    const newest = range(40).reduce((it) => stage.forgeAfter(it), genesis);
    const outcome = encode(answerCodec, { type: "ordered", positions: [7], receipts: [] });
    assert.equal(withHandovers(newest, 0, outcome), undefined);
    const asked = [];
    const answer = (bytes) => {
      const { ordinal } = decode(requestCodec, bytes);
      asked.push(ordinal);
      const answer = ordinal < 32
        ? handoversAnswer(newest, ordinal)
        : withHandovers(newest, ordinal, outcome);
      return Promise.resolve(answer);
    };
    const context = new ClientContext(genesis, directChannel(() => ({ answer })));
    const query = { type: "submit", floor: 0, payload: payloadOf("b") };
    const { positions } = await askerOf(context, 0, new AbortController().signal)(query, "ordered");
    assert.deepEqual([positions, asked], [[7], [0, 32]]);
    assert.equal(handoversOf(context.committee).length, 40);
  });
});

Deno.test("held requests end with the handover, and a count of vouchers starts again", async () => {
  await using stage = new Changing();
  await stage.client().submit("a");
  // Two of the old committee vouch, and the other two hold the question.
  stage.lies = [undefined, undefined, never, never];
  const client = stage.client();
  const length = client.length();
  await waitFor("all are asked", () => stage.count("vouch") >= 4);
  // It waits behind a turn that comes only after the handover.
  const [turn, after] = ["1", "2"].map((digit) => digit.repeat(64));
  const inTurn = (text, turn, after) => ({
    type: "submitInTurn",
    floor: 0,
    payload: payloadOf(text),
    turn,
    after,
  });
  const held = [2, undefined].map((version) => stage.ask(0, inTurn("c", turn, after), version));
  const polls = [{ type: "head", length: 9 }, { type: "tip", blocks: 999 }, { type: "handovers" }];
  const polled = polls.map(async (query) => {
    for (;;) {
      const { handovers } = await stage.ask(0, query, 2);
      if (handovers?.length) return handovers.length;
    }
  });

  const committee = await stage.changeFully({ add: 1, removed: [3] });
  assert.deepEqual(await Promise.all(polled), [1, 1, 1]);
  await stage.ask(0, inTurn("b", after), 2, 1);
  const [carried, old] = await Promise.all(held);
  assert.deepEqual(decode(answerCodec, carried.outcome).positions, [2]);
  // `mismatch` would tell the first release that the payload was not queued.
  assert.equal(old.code, "unavailable");

  stage.lies = [undefined, never, never];
  client.knownLog.context.known.trust(committee);
  await waitFor(
    "the newcomer is asked",
    () => stage.count("vouch", 4) > 1 || stage.count("vouch", 1) > 1,
  );
  assert.equal(await Promise.race([length, "open"]), "open");
  stage.lies = [];
  assert.equal(await length, 3);
  assert.deepEqual(await take(client.tail(), 3), ["a", "b", "c"]);
});

Deno.test("added members take the HTTP addresses that are spare, and then the leavers'", () => {
  const given = { numbers: [0, 1, 2, 3], size: 4 };
  const places = (count, numbers) =>
    numbers.map((validator) => placeOf(count, given, { committee: { numbers }, validator }));
  assert.deepEqual(places(4, [0, 2, 3, 4]), [0, 2, 3, 1]);
  assert.deepEqual(places(5, [0, 2, 3, 4]), [0, 2, 3, 4]);
  assert.deepEqual(places(8, [4, 5, 6, 7]), [4, 5, 6, 7]);
  assert.deepEqual(places(2, [0, 1, 2, 3, 4]), [0, 1, 0, 1, 0]);
});

Deno.test("a spare address stands in for one member at a time, until it fails too", () => {
  const committee = { numbers: [0, 1, 2, 3], size: 4, ordinal: 0 };
  const places = new Places(6, committee);
  const all = (rest) =>
    committee.numbers.map((validator) => places.of({ committee, validator, ...rest }));
  const fail = (validator, place) => places.failed({ committee, validator }, place);
  for (const validator of [1, 1, 2, 3]) fail(validator, validator);
  assert.deepEqual(all(), [0, 4, 5, 3]);
  assert.deepEqual(all({ detour: 0 }), [0, 1, 2, 3]);
  assert.deepEqual(all({ committee: { ...committee, ordinal: 1 } }), [0, 1, 2, 3]);
  fail(1, 4);
  fail(3, 3);
  assert.deepEqual(all(), [0, 1, 5, 4]);
});
