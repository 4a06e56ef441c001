import { TokenBucket } from "../../actors/runtime/token_bucket.ts";
import { pause } from "../../transport/timing/pause.ts";
import { type Call, naturalOf, type Route } from "../http/router.ts";
import { hostClock } from "../validator/clock.ts";
import { allCharts } from "./charts.ts";
import type { Inspector } from "./inspector.ts";
import { asset, page } from "./page.ts";

/** Milliseconds of the validator's thread, for all viewers together. Beyond it, they wait. */
export const VIEWING_BUDGET = { perSecond: 30, burst: 100 };
const TURN_MS = 100;
const DEFAULT_ROUNDS = 24;

/** The local network's process sets this for its validators, and serves the controls there. */
export const CONTROL_VARIABLE = "ALEPH_CONTROL_URL";

export function controlUrlOf(): string | undefined {
  return /^http:\/\/127\.0\.0\.1:\d{1,5}$/.exec(Deno.env.get(CONTROL_VARIABLE) ?? "")?.[0];
}

type View = (query: URLSearchParams) => unknown;

function optional(query: URLSearchParams, name: string): number | undefined {
  return query.has(name) ? required(query, name) : undefined;
}

function required(query: URLSearchParams, name: string): number {
  return naturalOf(name, query.get(name) ?? "");
}

function viewsOf(inspector: Inspector): Record<string, View> {
  return {
    overview: () => inspector.overview(),
    charts: () => allCharts(),
    actors: (query) => inspector.actors((key) => [key, "*"].includes(query.get("steps") ?? "")),
    dag: (query) =>
      inspector.dag(
        optional(query, "epoch"),
        optional(query, "rounds") ?? DEFAULT_ROUNDS,
        optional(query, "to"),
      ),
    election: (query) =>
      inspector.election(required(query, "epoch"), required(query, "round"), query.get("id") ?? ""),
    provenance: (query) => inspector.provenance(required(query, "position")),
    setup: () => inspector.setup(),
  };
}

/** The page asks again once it has drawn an answer, so nothing is ever queued for a slow viewer. */
export function inspectorRoutes(inspector: Inspector): Route[] {
  const budget = new TokenBucket(hostClock, VIEWING_BUDGET);

  async function show(view: View, { url, signal }: Call): Promise<Response> {
    while (budget.empty) {
      await pause(TURN_MS, signal);
      signal.throwIfAborted();
    }
    const startMs = hostClock.elapsedMs();
    inspector.watch();
    const headers = { "cache-control": "no-store", "x-content-type-options": "nosniff" };
    try {
      return Response.json(view(url.searchParams), { headers });
    } finally {
      budget.take(hostClock.elapsedMs() - startMs);
    }
  }

  return [
    { method: "GET", path: "/", handle: () => page(inspector.controlUrl) },
    ...Object.entries(viewsOf(inspector)).map(([name, view]): Route => ({
      method: "GET",
      path: `/inspector/${name}`,
      handle: (call) => show(view, call),
    })),
    { method: "GET", path: "/inspector/*", handle: ({ rest }) => asset(rest) },
  ];
}
