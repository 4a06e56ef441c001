import assert from "node:assert/strict";
import { nativeRuntime } from "../../host/crypto/native_runtime.ts";
import { utf8 } from "../../protocol/bytes.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { MemoryCluster } from "../../transport/memory/cluster.ts";

Deno.test("the validators of startMemoryNetwork run protocol 2 from their first entry", async () => {
  const startMs = Date.now();
  const cluster = new MemoryCluster(4, { mode: "quick" }, nativeRuntime.crypto);
  try {
    const { validator } = cluster.serviceOf(0);
    assert.equal(validator.status().protocol, 2);
    await validator.submit({ payload: encodePayload([{ key: utf8("k"), data: utf8("first") }]) });
    const [{ timeMs }] = validator.entries(0, 1);
    assert(startMs <= timeMs && timeMs <= Date.now(), `${timeMs}`);
  } finally {
    await cluster.close();
  }
});
