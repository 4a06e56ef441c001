// A program written for release 0.1. It runs under that release's imports, and prints what it saw.
import { connect, verify } from "aleph-actors";

const committee = Deno.readTextFileSync(Deno.args[0]);
const faults = [];
const client = await connect({ committee, onFault: (_, cause) => faults.push(cause) });

async function read(from, to) {
  const entries = [];
  for await (const { position, id, data } of client.tail({ from })) {
    if (entries.push({ position, id, data: data.toBase64() }) === to - from) return entries;
  }
}

const [WAVES, WAVE] = [8, 20];
const live = read(0, WAVES * WAVE);
const positions = {};
for (let wave = 0; wave < WAVES; wave++) {
  const texts = Array.from({ length: WAVE }, (_, i) => `wave-${wave}-${i}`);
  await Promise.all(texts.map(async (it) => positions[it] = await client.submit(it, { key: it })));
}
const repeated = await client.submit("wave-3-3", { key: "wave-3-3" });
const log = await live;
// Each stretch begins within a block and ends in the next.
const stretches = [];
for (let from = 7; from + WAVE < log.length; from += WAVE) {
  stretches.push(await read(from, from + WAVE));
}
const documents = [];
for (const position of [0, 77, log.length - 1]) {
  documents.push(verify(committee, await client.proof(position)));
}
documents.push(verify(committee, await client.toss(77)));
await client.close();
console.log(JSON.stringify({ positions, repeated, log, stretches, documents, faults }));
