// Measures sealing and opening with one client, on four validators in processes of their own.
import { runMain } from "../../host/processes/program.ts";
import { equalBytes, range, utf8 } from "../../protocol/bytes.ts";
import { print } from "../cli/streams.ts";
import { TrialNetwork } from "../trials/network.ts";

const BYTES = 512;
const WARM_UP = 12;
/** Each phase ends after this long, or when no entry is left for it. */
const PHASE_MS = 4000;

/** Runs the steps from `first` on, so many at once. It prints their rate, and gives how far it came. */
async function phase(
  name: string,
  [first, end]: readonly [number, number],
  atOnce: number,
  step: (number: number) => Promise<unknown>,
): Promise<number> {
  const [startMs, tookMs] = [performance.now(), [] as number[]];
  let next = first;
  await Promise.all(
    range(atOnce).map(async () => {
      while (next < end && performance.now() - startMs < PHASE_MS) {
        const beganMs = performance.now();
        await step(next++);
        tookMs.push(performance.now() - beganMs);
      }
    }),
  );
  const perSecond = 1000 * tookMs.length / (performance.now() - startMs);
  const medianMs = tookMs.sort((a, b) => a - b)[tookMs.length >> 1] ?? NaN;
  const cells = [atOnce, tookMs.length, perSecond, medianMs];
  print(name.padEnd(22) + cells.map((it) => it.toFixed(0).padStart(11)).join(""));
  return next;
}

async function bench(): Promise<void> {
  await using network = await TrialNetwork.create();
  await network.open();
  await network.ordering();
  await using client = await network.client();
  const dataOf = (i: number): Uint8Array => utf8(`${i}`.padEnd(BYTES));
  const positions: number[] = [];
  const submit = async (i: number): Promise<unknown> =>
    positions[i] = await client.submit(dataOf(i), { sealed: true });
  const open = async (i: number): Promise<void> => {
    const plaintext = await client.open(positions[i]!);
    if (!plaintext || !equalBytes(plaintext, dataOf(i))) throw new Error("a false plaintext");
  };
  await Promise.all(range(WARM_UP).map((i) => submit(i).then(() => open(i))));
  print(
    " ".repeat(22) +
      ["at once", "count", "a second", "median ms"].map((it) => it.padStart(11)).join(""),
  );
  const end = await phase("sealed, until final", [WARM_UP, Infinity], 16, submit);
  const half = await phase("opened", [WARM_UP, Math.floor((WARM_UP + end) / 2)], 1, open);
  await phase("opened", [half, end], 8, open);
}

await runMain(bench);
