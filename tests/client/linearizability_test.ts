import assert from "node:assert/strict";
import fc from "fast-check";
import { checkLinearizable } from "../../scripts/trials/linearizability.ts";

const put = (written, found, start, end) => ({ written, found, start, end });
const get = (found, start, end) => ({ found, start, end });
const lost = (written, start) => put(written, null, start, Infinity);

Deno.test("the checker rejects each kind of bad history", () => {
  const histories = {
    "a stale read": [put("a", null, 0, 1), get(null, 2, 3)],
    "a read that goes back": [put("a", null, 0, 9), get("a", 1, 2), get(null, 3, 4)],
    "a read of the future": [get("a", 0, 1), lost("a", 2)],
    "a lost update": [put("a", null, 0, 2), put("b", null, 1, 3)],
    "a write that is applied twice": [lost("a", 0), put("b", "a", 1, 2), get("a", 3, 4)],
    "an invented value": [get("a", 0, 1)],
  };
  for (const [name, history] of Object.entries(histories)) {
    assert.throws(() => checkLinearizable(history), /not linearizable/, name);
  }
  checkLinearizable([lost("a", 0), lost("c", 0), put("b", null, 1, 2), get("a", 3, 4)]);
});

/** Tries every order, with each unanswered write in it or not. */
function hasOrder(calls, value = null) {
  return calls.every(({ end }) => end === Infinity) ||
    calls.some((call) =>
      !calls.some(({ end }) => end < call.start) &&
      (call.end === Infinity || call.found === value) &&
      hasOrder(calls.filter((it) => it !== call), call.written ?? value)
    );
}

Deno.test("the checker agrees with trying every order", () => {
  const call = fc.tuple(fc.nat(2), fc.nat(3), fc.nat(5), fc.nat(6));
  const verdicts = [0, 0];
  fc.assert(
    fc.property(fc.array(call, { minLength: 2, maxLength: 5 }), (drawn) => {
      const history = drawn.map(([kind, seen, start, took], i) => {
        const found = seen === 3 ? null : `${seen}`;
        const end = start + took;
        return [put(`${i}`, found, start, end), get(found, start, end), lost(`${i}`, start)][kind];
      });
      const isGood = hasOrder(history);
      verdicts[Number(isGood)]++;
      if (isGood) checkLinearizable(history);
      else assert.throws(() => checkLinearizable(history));
    }),
    { seed: 1, numRuns: 3000 },
  );
  assert(verdicts.every((count) => count > 200), `${verdicts}`);
});
