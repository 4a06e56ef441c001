// Latency against throughput, as SVG. Latency is on a logarithmic scale.
import { range } from "../../protocol/bytes.ts";
import { LOAD_PERCENTS } from "./cases.ts";
import { type BenchReport, rounded } from "./report.ts";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 380, 64, 690, 36, 326];
const SERIES = [["median", "#1f6feb"], ["p99", "#bc4c00"]] as const;
const MARKS = [["jetstream peak tx/s", "JetStream, unbatched"], [
  "client peak tx/s",
  "our peak",
]] as const;

function text(
  x: number,
  y: number,
  anchor: string,
  words: string,
  fill: string = "#24292f",
): string {
  return `<text x="${x.toFixed(1)}" y="${
    y.toFixed(1)
  }" text-anchor="${anchor}" fill="${fill}">${words}</text>`;
}

function line(points: readonly (readonly [number, number])[], style: string): string {
  const list = points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");
  return `<polyline points="${list}" fill="none" ${style}/>`;
}

/** `undefined` unless the report holds the cases `peak`, `light` and `loads`. */
export function plotOf({ figures }: BenchReport): string | undefined {
  const peak = figures["client peak tx/s"]?.median;
  const loads = ["light", ...LOAD_PERCENTS.map((percent) => `at ${percent}%`)];
  if (!peak || loads.some((load) => !figures[`client ${load} p99 ms`])) return undefined;
  const valueOf = (load: string, unit: string): number => figures[`client ${load} ${unit}`]!.median;
  const step = 10 ** Math.floor(Math.log10(peak / 2));
  const steps = Math.ceil(peak * 1.05 / step);
  const decades = Math.ceil(Math.log10(Math.max(...loads.map((load) => valueOf(load, "p99 ms")))));
  const x = (perSecond: number): number => LEFT + (RIGHT - LEFT) * perSecond / (steps * step);
  const y = (ms: number): number => BOTTOM - (BOTTOM - TOP) * Math.log10(Math.max(1, ms)) / decades;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    ...range(decades + 1).flatMap((i) => [
      line([[LEFT, y(10 ** i)], [RIGHT, y(10 ** i)]], 'stroke="#d0d7de"'),
      text(LEFT - 8, y(10 ** i) + 4, "end", `${10 ** i} ms`),
    ]),
    ...range(steps + 1).filter((i) => steps < 10 || i % 2 === 0)
      .map((i) => text(x(i * step), BOTTOM + 18, "middle", rounded(i * step))),
    text(
      (LEFT + RIGHT) / 2,
      HEIGHT - 12,
      "middle",
      "final transactions a second (512 B, four validators)",
    ),
    ...MARKS.flatMap(([name, label]) => {
      const at = x(figures[name]?.median ?? Infinity);
      return at > RIGHT ? [] : [
        line([[at, TOP], [at, BOTTOM]], 'stroke="#6e7781" stroke-dasharray="4 4"'),
        text(at, TOP - 10, "middle", label, "#6e7781"),
      ];
    }),
    ...SERIES.flatMap(([name, colour]) => {
      const points = loads.map((load) =>
        [x(valueOf(load, "tx/s")), y(valueOf(load, `${name} ms`))] as const
      );
      const [lastX, lastY] = points.at(-1)!;
      return [
        line(points, `stroke="${colour}" stroke-width="2"`),
        ...points.map(([cx, cy]) =>
          `<circle cx="${cx.toFixed(1)}" cy="${cy.toFixed(1)}" r="3.5" fill="${colour}"/>`
        ),
        text(lastX + 10, lastY + 4, "start", name, colour),
      ];
    }),
    "</svg>\n",
  ].join("\n");
}
