// A replicated ledger. Every replica applies the same transfers in the same order, so all of them
// reject the same half of a double spend. Run it twice beside `aleph node`: it resumes.
//
//   deno run -A examples/ledger.ts .aleph/committee.json ledger.json
//
// Real money would also need each transfer to be signed by its payer.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import process from "node:process";
import { connect } from "aleph-actors";

interface Transfer {
  app: "ledger";
  from: string;
  to: string;
  amount: number;
}

const [committeeFile = ".aleph/committee.json", stateFile = "ledger.json"] = process.argv.slice(2);
const saved = existsSync(stateFile)
  ? JSON.parse(readFileSync(stateFile, "utf8"))
  : { next: 0, balances: [["payer", 100]] };
const balances = new Map<string, number>(saved.balances);

/** Anyone can submit anything, so every replica skips what is not a transfer. */
function transferIn(data: Uint8Array): Transfer | undefined {
  try {
    const { app, from, to, amount } = JSON.parse(new TextDecoder().decode(data));
    const isValid = app === "ledger" && typeof from === "string" && typeof to === "string" &&
      Number.isSafeInteger(amount) && amount > 0;
    return isValid ? { app, from, to, amount } : undefined;
  } catch {
    return undefined;
  }
}

function apply({ from, to, amount }: Transfer): boolean {
  if ((balances.get(from) ?? 0) < amount) return false;
  balances.set(from, balances.get(from)! - amount);
  balances.set(to, (balances.get(to) ?? 0) + amount);
  return true;
}

const client = await connect({ committee: readFileSync(committeeFile, "utf8") });
const positions = await Promise.all(
  ["baker", "grocer"].map((to) =>
    client.submit(JSON.stringify({ app: "ledger", from: "payer", to, amount: 100 }))
  ),
);
const last = Math.max(...positions);

console.log(`reading from position ${saved.next}`);
for await (const { position, data } of client.tail({ from: saved.next })) {
  const transfer = transferIn(data);
  if (transfer) console.log(position, apply(transfer) ? "accepted" : "rejected", transfer);
  if (position >= last) break;
}
await client.close();

// The balances and the position are saved in one step, so no transfer is ever applied twice.
writeFileSync(`${stateFile}.new`, JSON.stringify({ next: last + 1, balances: [...balances] }));
renameSync(`${stateFile}.new`, stateFile);
console.log(Object.fromEntries(balances));
