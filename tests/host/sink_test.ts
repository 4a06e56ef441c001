import assert from "node:assert/strict";
import { guarded } from "../../host/io/logger.ts";
import { errorSink, MAX_UNWRITTEN_BYTES, Sink } from "../../host/io/sink.ts";
import { waitFor } from "../support/network.ts";

Deno.test("a sink keeps what fits while nobody reads, and then tells of the gap", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const [writer, reader] = await Promise.all([Deno.connect(listener.addr), listener.accept()]);
  const sink = new Sink(writer);
  const line = "x".repeat(1023);
  const kept = MAX_UNWRITTEN_BYTES / 1024;
  for (let i = 0; i < kept + 7; i++) sink.write(line);
  assert.equal(sink.dropped, 7);
  let text = "";
  const reading = (async () => {
    for await (const bytes of reader.readable) text += new TextDecoder().decode(bytes);
  })();
  await waitFor("all has come", () => text.length > MAX_UNWRITTEN_BYTES);
  await sink.flush();
  writer.close();
  await reading;
  const lines = text.trimEnd().split("\n");
  assert.deepEqual(lines.filter((it) => it !== line), ["(7 lines could not be written)"]);
  assert.equal(lines.length, kept + 1);
});

Deno.test("an application's logger may throw or reject", async () => {
  const before = errorSink.dropped;
  guarded(() => assert.fail("full"))("info", "lost");
  guarded(() => Promise.reject(new Error("full")))("info", "lost");
  await waitFor("both are counted", () => errorSink.dropped === before + 2);
});
