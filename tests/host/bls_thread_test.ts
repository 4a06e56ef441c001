import assert from "node:assert/strict";
import { BlsThread } from "../../host/crypto/bls_thread.ts";
import { generateKeys, sumCommitments } from "../../protocol/beacon/threshold.ts";
import { DecodeError } from "../../protocol/errors.ts";
import { tempDir } from "../support/cli.ts";

const { commitment } = generateKeys(4, 1, new Uint8Array(32));
const sum = sumCommitments([commitment, commitment]);

/** Runs a thread whose first few workers do `fault` when they get a call. */
async function withFaultyWorkers(fault, count, options, body) {
  using dir = tempDir();
  const script = new URL(`file://${dir.path}/worker.js`);
  Deno.writeTextFileSync(
    script,
    `import "${import.meta.resolve("../../host/crypto/bls_worker.ts")}";
    const starts = new URL("./starts", import.meta.url);
    Deno.writeTextFileSync(starts, "x", { append: true });
    if (Deno.statSync(starts).size <= ${count}) self.postMessage = () => { ${fault} };`,
  );
  const warnings = [];
  const thread = new BlsThread({
    ...options,
    script,
    logger: (_, __, fields) => warnings.push(fields.cause),
  });
  try {
    await body(thread.bls, warnings);
  } finally {
    thread.close();
  }
}

const CRASH = `setTimeout(() => { throw new Error("crash"); })`;

Deno.test("a dead worker is replaced, and its calls are retried", () =>
  withFaultyWorkers(CRASH, 2, {}, async (bls, warnings) => {
    const calls = [1, 2, 3].map(() => bls("sumCommitments", [commitment, commitment]));
    assert.deepEqual(await Promise.all(calls), [sum, sum, sum]);
    assert.equal(warnings.length, 2);
    await assert.rejects(bls("sumCommitments", [[new Uint8Array(96)]]), DecodeError);
  }));

Deno.test("a worker that falls silent is replaced", () =>
  withFaultyWorkers("self.close()", 1, { silenceMs: 3000 }, async (bls, warnings) => {
    assert.deepEqual(await bls("sumCommitments", [commitment, commitment]), sum);
    assert.equal(warnings[0], "it does not answer");
  }));

Deno.test("a call that kills every worker is given up, and those behind it are answered", () =>
  withFaultyWorkers(CRASH, 3, {}, async (bls) => {
    const [first, second] = [1, 2].map(() => bls("sumCommitments", [commitment, commitment]));
    await assert.rejects(first, /3 crypto workers died/);
    assert.deepEqual(await second, sum);
  }));
