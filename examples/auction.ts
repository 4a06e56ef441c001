// An auction with sealed bids. Nobody, validators included, can read a bid before its position is final,
// so nobody can knowingly put a bid before it, or drop it for its amount.
//
// Sealing hides no more than that. Once a bid is final anyone can open it, even before the deadline, and
// outbid it later. The earlier of two equal bids wins.
//
//   deno run -A examples/auction.ts .aleph/committee.json
import { readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { type ApplyContext, authorOf, connect, replicate } from "aleph-actors";

interface Auction {
  deadline?: number;
  best?: { bidder: string; amount: number };
  isClosed: boolean;
}

type Move = { type: "start"; forMs: number } | { type: "bid"; amount: number; padding: string } | {
  type: "close";
};

const BIDDING_MS = 3000;
const newKey = (): Uint8Array => crypto.getRandomValues(new Uint8Array(32));
const keys = { seller: newKey(), early: newKey(), high: newKey(), open: newKey(), late: newKey() };
const seller = authorOf(keys.seller);

/** No clock is read. The deadline has passed once the log holds an entry at or after it. */
function apply(auction: Auction, move: Move, { time, author, sealed }: ApplyContext): void {
  if (time === undefined) throw new Error("the log has no time yet");
  if (move?.type === "start") {
    if (author !== seller || auction.deadline !== undefined) throw new Error("it cannot start");
    if (!Number.isSafeInteger(move.forMs)) throw new Error("it names no duration");
    auction.deadline = time + move.forMs;
    return;
  }
  if (auction.deadline === undefined) throw new Error("it has not started");
  auction.isClosed = time >= auction.deadline;
  if (move?.type !== "bid") return;
  if (!sealed) throw new Error("it is not sealed");
  if (auction.isClosed) throw new Error("it is too late");
  if (author === undefined) throw new Error("it is not signed");
  if (!Number.isSafeInteger(move.amount) || move.amount <= 0) throw new Error("it names no amount");
  if (move.amount > (auction.best?.amount ?? 0)) {
    auction.best = { bidder: author, amount: move.amount };
  }
}

const [committeeFile = ".aleph/committee.json"] = process.argv.slice(2);
await using client = await connect({ committee: readFileSync(committeeFile, "utf8") });
await using auction = await replicate<Auction, Move, void>(client, {
  name: "auction",
  from: await client.length(),
  sealed: true,
  initial: { isClosed: false },
  apply,
});

function bid(name: keyof typeof keys, amount: number, sealed = true): Promise<void> {
  // A length is not hidden, and would tell the number of digits.
  const padding = " ".repeat(16 - String(amount).length);
  return auction.execute({ type: "bid", amount, padding }, { secretKey: keys[name], sealed }).then(
    () => console.log(`${name} bids ${amount}: accepted`),
    (error) => console.log(`${name} bids ${amount}: rejected, ${error.message}`),
  );
}

// The first entry of a new log may have no time. Sealing this one also fetches the group key early.
await auction.execute({ type: "close" }, { sealed: true }).catch(() => {});
await auction.execute({ type: "start", forMs: BIDDING_MS }, { secretKey: keys.seller });
await Promise.all([bid("early", 70), bid("high", 90), bid("open", 100, false)]);
// The log's time moves only with its entries, so somebody must write one.
while (!await auction.read(({ isClosed }) => isClosed)) {
  await sleep(BIDDING_MS / 6);
  await auction.execute({ type: "close" });
}
await bid("late", 200);
const best = await auction.read(({ best }) => best);
const [winner] = Object.entries(keys).find(([, key]) => authorOf(key) === best?.bidder) ??
  ["nobody"];
console.log(`winner: ${winner}, with ${best?.amount ?? 0}`);
