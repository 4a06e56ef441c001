// One case for one commit. In a process of its own, no client inherits another's heap or compiled code.
import { runMain } from "../../host/processes/program.ts";
import { CASES } from "./cases.ts";

await runMain(async () => {
  const [name, plan, result] = Deno.args;
  const figures = await CASES[name!]!.measure(JSON.parse(plan!));
  // JSON has no NaN.
  const measured = Object.entries(figures).filter(([, value]) => Number.isFinite(value));
  Deno.writeTextFileSync(result!, JSON.stringify(Object.fromEntries(measured)));
});
