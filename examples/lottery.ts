// A lottery whose draw nobody can know while entries are open. The draw is the toss of the entry
// that closes the lottery, and validators give their shares of it only once that entry is final.
//
//   deno run -A examples/lottery.ts .aleph/committee.json
import { readFileSync } from "node:fs";
import process from "node:process";
import { connect, verify } from "aleph-actors";

const committee = readFileSync(process.argv[2] ?? ".aleph/committee.json", "utf8");
const client = await connect({ committee });
const lottery = `lottery ${crypto.randomUUID()}`;

const opened = await client.submit(`${lottery} opens`);
await Promise.all(["red", "green", "blue"].map((it) => client.submit(`${lottery} ticket ${it}`)));
await client.submit(`${lottery} closes`);
await client.submit(`${lottery} ticket latecomer`);

// Anyone can repeat this from the log. Only the first close counts, so there is no second draw.
const tickets: string[] = [];
for await (const { position, data } of client.tail({ from: opened })) {
  const text = new TextDecoder().decode(data);
  if (text.startsWith(`${lottery} ticket `)) tickets.push(text.slice(`${lottery} ticket `.length));
  if (text !== `${lottery} closes`) continue;

  const toss = await client.toss(position);
  const winner = tickets[Number(BigInt(`0x${toss.value}`) % BigInt(tickets.length))];
  console.log(`tickets: ${tickets.join(", ")}`);
  console.log(`winner: ${winner}, by toss ${toss.value} of position ${position}`);
  // A doubter needs the committee file and this document, and no network.
  console.log(`verified: ${verify(committee, JSON.stringify(toss)).format}`);
  break;
}
await client.close();
