// A replicated ledger with signed transfers. Every replica applies the same transfers in the same
// order, so all of them reject the same half of a double spend. Run it twice beside `aleph node`: it
// resumes from its snapshot.
//
//   deno run -A examples/ledger.ts .aleph/committee.json ledger.snapshot
import { readFileSync } from "node:fs";
import process from "node:process";
import { type ApplyContext, authorOf, connect, fileStore, replicate } from "aleph-actors";

interface Transfer {
  to: string;
  amount: number;
}

// An account is a public key. Real secret keys are 32 random bytes, and each owner has only its own.
const secretKeys = { payer: "11".repeat(32), baker: "22".repeat(32), grocer: "33".repeat(32) };
const [payer, baker, grocer] = [secretKeys.payer, secretKeys.baker, secretKeys.grocer].map(
  authorOf,
);

/** The money is the author's, so nobody can spend another's. All checks come before any change. */
function apply(
  balances: Map<string, number>,
  { to, amount }: Transfer,
  context: ApplyContext,
): number {
  const { author, position } = context;
  if (author === undefined) throw new Error("it is not signed");
  if (typeof to !== "string" || !/^[0-9a-f]{64}$/.test(to)) throw new Error("it names no account");
  if (!Number.isSafeInteger(amount) || amount <= 0) throw new Error("it names no amount");
  const balance = balances.get(author) ?? 0;
  if (balance < amount) throw new Error("the balance is too low");
  balances.set(author, balance - amount);
  balances.set(to, (balances.get(to) ?? 0) + amount);
  return position;
}

const [committeeFile = ".aleph/committee.json", file = "ledger.snapshot"] = process.argv.slice(2);
await using client = await connect({ committee: readFileSync(committeeFile, "utf8") });
const initial = new Map([[payer!, 100]]);
await using ledger = await replicate(client, {
  name: "ledger",
  initial,
  apply,
  store: fileStore(file),
});

function pay(to: string, secretKey?: string): Promise<void> {
  return ledger.execute({ to, amount: 100 }, { secretKey }).then(
    (position) => console.log(`accepted at position ${position}`),
    (error) => console.log(`rejected: ${error.message}`),
  );
}

await pay(grocer!);
await Promise.all([baker!, grocer!].map((to) => pay(to, secretKeys.payer)));
console.log(
  await ledger.read((balances) => {
    const of = (account?: string): number => balances.get(account!) ?? 0;
    return { payer: of(payer), baker: of(baker), grocer: of(grocer) };
  }),
);
