// Serves inspector/ as it stands: types are stripped on the way, so there is nothing to build.
import { createHash } from "node:crypto";
import { stripTypeScriptTypes } from "node:module";
import { HttpError } from "../http/router.ts";

const FOLDER = new URL("../../inspector/", import.meta.url);
const SCRIPT = "text/javascript";
const TYPES: Record<string, string> = { ts: SCRIPT, css: "text/css" };

/** Importing a package's file as text needs no permission, wherever Deno keeps it. */
const LIBRARIES = new Map<string, () => Promise<{ default: string }>>([
  ["lib/preact.js", () => import("preact", { with: { type: "text" } })],
  ["lib/elk-api.js", () => import("elkjs/lib/elk-api.js", { with: { type: "text" } })],
  ["lib/elk-worker.js", () => import("elkjs/lib/elk-worker.min.js", { with: { type: "text" } })],
]);

function answer(text: string, type: string, headers: Record<string, string> = {}): Response {
  return new Response(text, {
    headers: {
      "content-type": `${type}; charset=utf-8`,
      "x-content-type-options": "nosniff",
      "cache-control": "no-cache",
      ...headers,
    },
  });
}

/** The page may run its own scripts alone, and talk to this validator and the controls alone. */
export async function page(controlUrl: string = ""): Promise<Response> {
  const html = await Deno.readTextFile(new URL("index.html", FOLDER));
  const importMap = /<script type="importmap">([^]*?)<\/script>/.exec(html)![1]!;
  const policy = [
    "default-src 'self'",
    `script-src 'self' 'sha256-${createHash("sha256").update(importMap).digest("base64")}'`,
    `connect-src 'self' ${controlUrl}`,
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ];
  return answer(html, "text/html", { "content-security-policy": policy.join("; ") });
}

export async function asset(name: string): Promise<Response> {
  const library = LIBRARIES.get(name);
  if (library) return answer((await library()).default, SCRIPT);
  const ending = /^(?:[a-z_]{1,32}\/)?[a-z_]{1,32}\.(ts|css)$/.exec(name)?.[1];
  const text = ending && await Deno.readTextFile(new URL(name, FOLDER)).catch((error) => {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  });
  if (!text) throw new HttpError(404, "not-found", "the inspector has no such file");
  return answer(ending === "ts" ? stripTypeScriptTypes(text) : text, TYPES[ending]!);
}
