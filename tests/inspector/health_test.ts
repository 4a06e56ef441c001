import assert from "node:assert/strict";
import { verdictOf } from "../../inspector/health.ts";

/** The verdict of validator 0 of 4, with these departures from health. */
function verdict({ peers = {}, status = {}, stuckMs = 0, ...rest }) {
  const others = [1, 2, 3].map((validator) => ({
    validator,
    link: "up",
    epoch: 5,
    lagRounds: 1,
    ...peers[validator],
  }));
  const own = {
    members: [0, 1, 2, 3],
    state: "ordering",
    bus: "up",
    epoch: 5,
    forkers: [],
    queue: {},
    faults: [],
    warnings: [],
  };
  const overview = { quorum: 3, banned: [], observers: [], ...rest };
  const { tone, title, causes } = verdictOf(
    { ...overview, status: { ...own, peers: others, ...status } },
    stuckMs,
  );
  return `${tone} ${title}. ${causes.join(" ")}`;
}

const silent = { link: "silent" };

Deno.test("the verdict names the cause", () => {
  assert.match(verdict({}), /^good Healthy/);
  assert.match(verdict({ peers: { 2: { lagRounds: 90 } } }), /^warn .* Validator 2 is behind/);
  assert.match(
    verdict({ peers: { 1: { link: "mismatch" } } }),
    /^warn .* 1 runs another committee/,
  );
  assert.match(verdict({ peers: { 1: silent, 3: silent } }), /^bad .*quorum.* 1 and 3 are silent/);
  assert.match(verdict({ status: { queue: { full: true } } }), /^warn .* queue is full/);
  assert.match(
    verdict({ status: { warnings: ["its clock is off"] } }),
    /^warn .* Its clock is off/,
  );
  assert.match(verdict({ stuckMs: 9000 }), /^bad Nothing ordered for 9 s/);
});

Deno.test("a forker or an observer does not count towards the quorum, although it is heard", () => {
  assert.match(
    verdict({ banned: [3], peers: { 1: silent } }),
    /^bad .* 1 is silent.* 3 is shut out/,
  );
  assert.match(verdict({ observers: [3], peers: { 1: silent } }), /^bad .* 3 signs nothing/);
});

Deno.test("each fault on the bus is named, once", () => {
  const feed = { part: "feed", cause: "cannot open stream f" };
  const intake = { part: "intake", cause: "cannot read stream q" };
  assert.equal(
    verdict({ status: { faults: [feed] } }),
    "warn Ordering, despite a fault. Its feed cannot open stream f.",
  );
  const stalled = { state: "stalled", reason: `no intake: ${intake.cause}` };
  assert.equal(
    verdict({ status: { ...stalled, faults: [intake, feed] } }),
    "bad Not ordering. No intake: cannot read stream q. Its feed cannot open stream f.",
  );
});

Deno.test("with the bus down, no peer is blamed", () => {
  const status = { state: "stalled", bus: "down", reason: "the bus is down: refused" };
  assert.equal(
    verdict({ status, peers: { 1: silent, 2: silent, 3: silent } }),
    "bad Not ordering. The bus is down: refused.",
  );
});

Deno.test("members are named by their numbers, and one that has left is no fault", () => {
  const peers = [2, 5, 9].map((validator) => ({ validator, link: "up", epoch: 5, lagRounds: 0 }));
  const status = { members: [1, 2, 5, 9], forkers: [3], peers };
  assert.match(verdict({ status }), /^good Healthy/);
  peers[2].link = "silent";
  assert.match(verdict({ status }), /^warn .* Validator 9 is silent\.$/);
  assert.match(verdict({ status, banned: [5] }), /^bad .*quorum.* 5 is shut out/);
});

Deno.test("a guest says what it is, and does not judge the quorum", () => {
  for (
    const [state, title] of [["joining", "Joining"], ["following", "Leaving"], [
      "retired",
      "Retired",
    ]]
  ) {
    const status = { state, reason: "why" };
    assert.equal(verdict({ status, peers: { 1: silent, 2: silent } }), `warn ${title}. Why.`);
  }
});
