import { Command, Option } from "commander";
import { z } from "zod";
import { markdownOf, xstateJsonOf } from "../../host/inspector/chart_export.ts";
import { allCharts } from "../../host/inspector/charts.ts";
import { printable } from "../../host/io/text.ts";
import type { Actors, ActorView } from "../../inspector/model.ts";
import { askAny, requestJson } from "../cli/requests.ts";
import { print } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

const TIMEOUT_MS = 5000;
const actorsSchema = z.looseObject({ tree: z.looseObject({ children: z.array(z.unknown()) }) });

interface Flags extends TargetFlags {
  readonly charts?: "mermaid" | "json";
  readonly json?: boolean;
}

function describe({ chart, status, active, restarts, lastError }: ActorView): string {
  const states = active.map((id) => id.slice(chart.length + 1)).join(", ");
  return (status === "active" ? states : `(${status})`) +
    (restarts > 0 ? `  restarts: ${restarts}, last error: ${lastError}` : "");
}

function rowsOf(actor: ActorView, branch: string = "", stem: string = ""): [string, string][] {
  return [
    [branch + actor.id, describe(actor)],
    ...actor.children.flatMap((child, i, { length }) =>
      i < length - 1
        ? rowsOf(child, `${stem}├─ `, `${stem}│  `)
        : rowsOf(child, `${stem}└─ `, `${stem}   `)
    ),
  ];
}

async function inspect(flags: Flags): Promise<void> {
  if (flags.charts === "mermaid") return print(markdownOf(allCharts()));
  if (flags.charts) return print(JSON.stringify(allCharts().map(xstateJsonOf), undefined, 2));
  const { urls } = new Target(flags);
  if (!urls) throw new Error("a validator shows its actors over HTTP alone; add --url or --home");
  const { tree } = await askAny(
    urls,
    (url) =>
      requestJson<Actors>(url, "/inspector/actors", actorsSchema, {
        signal: AbortSignal.timeout(TIMEOUT_MS),
      }),
  );
  if (flags.json) return print(JSON.stringify(tree));
  const rows = rowsOf(tree);
  const width = Math.max(...rows.map(([name]) => name.length));
  print(...rows.map(([name, text]) => printable(`${name.padEnd(width)}  ${text}`)));
}

export const inspectCommand: Command = withTarget(new Command("inspect"))
  .description("print a running validator's actor tree, or export every state chart")
  .option("--json", "print the tree as JSON")
  .addOption(
    new Option("--charts <format>", "print the charts, as Mermaid in Markdown or as xstate JSON")
      .choices(["mermaid", "json"]).conflicts("json"),
  )
  .action(inspect);
