import { DELAY_MS } from "./cases.ts";
import { other, PEAK } from "./plan.ts";

/** A figure of one pass, divided by another of the same pass or by a constant. */
export interface Ratio {
  readonly name: string;
  readonly figure: string;
  readonly per: string | number;
  readonly atLeast?: number;
  readonly atMost?: number;
  /**
   * `per` is the product's own, so the ratio would improve as that got worse. It is therefore taken
   * at the better of the two commits, and is never met without the other.
   */
  readonly better?: "higher" | "lower";
}

export interface Goal extends Ratio {
  /** It is met only if these are too. */
  readonly provided?: readonly Ratio[];
}

type Terms = Omit<Goal, "name" | "figure" | "per">;

const LIGHT = "client light median ms";
const [JETSTREAM, FLOOR] = ["jetstream peak tx/s", "floor peak tx/s"];
const FULL_MINUTE: Ratio = { name: "a full minute", figure: "kept up for s", per: 60, atLeast: 1 };

function ratio(name: string, figure: string, per: string | number, terms: Terms = {}): Goal {
  return { name, figure, per, ...terms };
}

function versus(name: string, figure: string, terms?: Terms): Goal {
  return ratio(`${name} ÷ other`, figure, other(figure), terms);
}

/** Half of a swamped network's latency may still be a swamped network's. */
function underLoad(percent: number): Goal {
  const at = `client at ${percent}%`;
  return versus(`median at ${percent}%`, `${at} median ms`, {
    atMost: 0.5,
    provided: [
      ratio("keeping up with the load", `${at} tx/s`, `${at} offered tx/s`, { atLeast: 0.9 }),
      ratio(
        "at most 4 × the other's median at 10%",
        `${at} median ms`,
        other("client at 10% median ms"),
        { atMost: 4 },
      ),
    ],
  });
}

export const GOALS: readonly Goal[] = [
  versus("peak", PEAK, { atLeast: 1.4 }),
  ratio("client ÷ floor", PEAK, FLOOR, { atLeast: 0.5 }),
  versus("kept up", "kept up tx/s", { atLeast: 1.4, provided: [FULL_MINUTE] }),
  ratio("kept up ÷ floor", "kept up tx/s", FLOOR, { atLeast: 0.5, provided: [FULL_MINUTE] }),
  ratio("plain publishers ÷ JetStream", "direct peak tx/s", JETSTREAM, { atLeast: 1 }),
  ratio("plain publishers on tx ÷ JetStream", "shared peak tx/s", JETSTREAM, { atLeast: 0.8 }),
  versus("lone caller's median", "lone median ms", { atMost: 0.6 }),
  ...[10, 50, 70].map(underLoad),
  ratio("latency, in message delays", "delayed light median ms", DELAY_MS, { atMost: 5.8 }),
  ...["killed", "frozen"].map((fault) =>
    ratio(`one ${fault}: longest ÷ usual wait`, `${fault} longest ms`, `${fault} usual ms`, {
      atMost: 8,
      better: "lower",
    })
  ),
  versus("rbc light median", "rbc light median ms", { atMost: 0.5 }),
  versus("peak of 16", "n16 peak tx/s", { atLeast: 1.5 }),
  versus("memory at peak", "memory at peak MiB", { atMost: 1 }),
  versus("memory over 10 windows", "memory peak MiB", { atMost: 1 }),
  ratio("idle, % of a core", "idle % of a core", 1, { atMost: 1 }),
  versus("installed submit", "installed submit ms", { atMost: 0.5 }),
  versus("installed status", "installed status ms", { atMost: 0.5 }),

  ratio("client ÷ JetStream", PEAK, JETSTREAM, { atLeast: 2 }),
  ratio("light latency, in the floor's rounds", LIGHT, "floor empty round ms", { atMost: 10 }),
  ratio("one down ÷ healthy, throughput", "down peak tx/s", PEAK, {
    atLeast: 0.8,
    better: "higher",
  }),
  ratio("one down ÷ healthy, latency", "down light median ms", LIGHT, {
    atMost: 1.5,
    better: "lower",
  }),
  ratio("rbc ÷ quick", "rbc peak tx/s", PEAK, { atLeast: 0.3, better: "higher" }),
  ratio("offered twice the peak ÷ peak", "overload tx/s", PEAK, { atLeast: 0.8, better: "higher" }),
  ratio("memory, MiB", "memory peak MiB", 1, { atMost: 512 }),
  ratio("memory after 10× ÷ before", "memory after 10× MiB", "memory at first MiB", {
    atMost: 1,
    better: "lower",
  }),
  ...["burst", "submit", "tail"].map((it) =>
    ratio(`narrow ${it}, in wire times`, `narrow ${it} ÷ wire's time`, 1, { atMost: 2 })
  ),

  versus("p99 at 70%", "client at 70% p99 ms"),
  ...["killed", "frozen"].flatMap((fault) =>
    ["JetStream", "etcd"].map((it) =>
      ratio(
        `one ${fault} ÷ ${it}'s leader`,
        `${fault} longest ms`,
        `${it.toLowerCase()} ${fault} longest ms`,
      )
    )
  ),
  ratio("through followers ÷ client, peak", "followers peak tx/s", PEAK),
  ratio("through followers ÷ client, latency", "followers light median ms", LIGHT),
  ratio("client ÷ floor without ids", PEAK, "floor without ids peak tx/s"),
  ratio("catch-up ÷ growth of the log", "catch-up tx/s", "log grew tx/s"),
];
