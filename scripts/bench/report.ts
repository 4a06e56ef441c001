import type { Figures } from "./cases.ts";
import { quantile } from "./load.ts";
import { type Goal, GOALS } from "./targets.ts";

export interface Spread {
  readonly median: number;
  readonly min: number;
  readonly max: number;
}

export interface BenchReport {
  readonly passes: number;
  readonly figures: Readonly<Record<string, Spread>>;
  readonly goals: readonly (Goal & Spread & { readonly met: boolean })[];
}

function spreadOf(values: readonly number[]): Spread {
  return { median: quantile(values, 0.5), min: Math.min(...values), max: Math.max(...values) };
}

export function reportOf(passes: readonly Figures[]): BenchReport {
  const names = Object.keys(passes[0]!);
  const goals = GOALS.flatMap((goal) => {
    const { figure, per, atLeast = -Infinity, atMost = Infinity } = goal;
    const ratios = passes.map((pass) =>
      pass[figure]! / (typeof per === "number" ? per : pass[per]!)
    );
    const spread = spreadOf(ratios);
    const met = spread.median >= atLeast && spread.median <= atMost;
    return ratios.some(Number.isNaN) ? [] : [{ ...goal, ...spread, met }];
  });
  const figures = Object.fromEntries(
    names.map((name) => [name, spreadOf(passes.map((it) => it[name]!))]),
  );
  return { passes: passes.length, figures, goals };
}

export function rounded(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function tableOf({ figures, goals }: BenchReport): string[] {
  const row = (name: string, { median, min, max }: Spread, note: string = ""): string =>
    `${name.padEnd(38)}${rounded(median).padStart(10)}  ${
      `${rounded(min)} to ${rounded(max)}`.padEnd(24)
    }${note}`.trimEnd();
  const verdict = ({ atLeast, atMost, met }: BenchReport["goals"][number]): string =>
    atLeast ?? atMost
      ? `${atLeast ? `≥ ${atLeast}` : `≤ ${atMost}`}: ${met ? "met" : "MISSED"}`
      : "";
  return [
    `${"".padEnd(42)}median  range`,
    ...Object.entries(figures).map(([name, spread]) => row(name, spread)),
    "",
    ...goals.map((goal) => row(goal.name, goal, verdict(goal))),
  ];
}
