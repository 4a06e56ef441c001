import { quantile } from "./load.ts";
import { type Figures, other } from "./plan.ts";
import { type Goal, GOALS, type Ratio } from "./targets.ts";

export interface Spread {
  readonly median: number;
  readonly min: number;
  readonly max: number;
}

interface Outcome extends Goal, Spread {
  readonly met: boolean;
  /** Empty if it has no target. */
  readonly verdict: string;
}

export interface BenchReport {
  readonly passes: number;
  /** The other commit. */
  readonly against?: string | undefined;
  readonly figures: Readonly<Record<string, Spread>>;
  readonly goals: readonly Outcome[];
  /** Targets of a figure that was measured, while what it is divided by was not. */
  readonly unjudged: readonly Goal[];
}

function spreadOf(values: readonly number[]): Spread {
  return { median: quantile(values, 0.5), min: Math.min(...values), max: Math.max(...values) };
}

function hasTarget({ atLeast, atMost }: Ratio): boolean {
  return (atLeast ?? atMost) !== undefined;
}

function holds({ atLeast = -Infinity, atMost = Infinity }: Ratio, value: number): boolean {
  return value >= atLeast && value <= atMost;
}

/** Of the passes that have both sides. A divisor of 0 is a side that did not work. */
function ratiosOf({ figure, per, better }: Ratio, passes: readonly Figures[]): number[] {
  return passes.map((pass) => {
    if (typeof per === "number") return pass[figure]! / per;
    const theirs = (better && pass[other(per)]) ?? pass[per]!;
    return pass[figure]! / Math[better === "higher" ? "max" : "min"](pass[per]!, theirs);
  }).filter(Number.isFinite);
}

function judge(
  goal: Goal,
  ratios: readonly number[],
  passes: readonly Figures[],
): Pick<Outcome, "met" | "verdict"> {
  const not = (verdict: string): Pick<Outcome, "met" | "verdict"> => ({ met: false, verdict });
  if (!hasTarget(goal)) return { met: true, verdict: "" };
  const met = ratios.filter((it) => holds(goal, it)).length;
  if (2 * met <= ratios.length) return not("MISSED");
  const broken = goal.provided?.find((it) => !holds(it, quantile(ratiosOf(it, passes), 0.5)));
  if (broken) return not(`MISSED: needs ${broken.name}`);
  if (goal.better && !passes.every((pass) => other(`${goal.per}`) in pass)) {
    return not("not judged without the other commit");
  }
  return { met: true, verdict: met < passes.length ? `met in ${met} of ${passes.length}` : "met" };
}

export function reportOf(passes: readonly Figures[], against?: string): BenchReport {
  const names = new Set(passes.flatMap(Object.keys));
  const figures = Object.fromEntries(
    [...names].map((name) => [name, spreadOf(passes.flatMap((pass) => pass[name] ?? []))]),
  );
  const [goals, unjudged]: [Outcome[], Goal[]] = [[], []];
  for (const goal of GOALS.filter(({ figure }) => names.has(figure))) {
    const ratios = ratiosOf(goal, passes);
    if (ratios.length > 0) {
      goals.push({ ...goal, ...spreadOf(ratios), ...judge(goal, ratios, passes) });
    } else if (hasTarget(goal)) unjudged.push(goal);
  }
  return { passes: passes.length, against, figures, goals, unjudged };
}

export function rounded(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function tableOf({ against, figures, goals, unjudged }: BenchReport): string[] {
  const cells = (it: Spread | undefined): string =>
    (it ? `${rounded(it.median).padStart(10)}  ${rounded(it.min)} to ${rounded(it.max)}` : "")
      .padEnd(36);
  const row = (name: string, spread: Spread | undefined, rest: string): string =>
    `${name.padEnd(38)}${cells(spread)}${rest}`.trimEnd();
  const target = ({ atLeast, atMost }: Goal): string => atLeast ? `≥ ${atLeast}` : `≤ ${atMost}`;
  const names = new Set(Object.keys(figures).map((name) => name.replace(other(""), "")));
  const otherHead = against ? `${against.slice(0, 7).padStart(10)}  range` : "";
  return [
    `${"".padEnd(42)}${"median  range".padEnd(32)}${otherHead}`.trimEnd(),
    ...[...names].map((name) => row(name, figures[name], cells(figures[other(name)]))),
    "",
    ...goals.map((it) => row(it.name, it, it.verdict && `${target(it)}: ${it.verdict}`)),
    ...unjudged.map((it) => row(it.name, undefined, `${target(it)}: not judged without ${it.per}`)),
  ];
}
