import { Buffer } from "node:buffer";

/** A reverse proxy that serves a validator under /aleph, to those who have the login. */
export function frontOf(url: string, login: string): Deno.HttpServer<Deno.NetAddr> {
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const body = request.body && await request.bytes();
    if (request.headers.get("authorization") !== `Basic ${Buffer.from(login).toString("base64")}`) {
      return new Response("<h1>Who?</h1>", {
        status: 401,
        headers: { "www-authenticate": "Basic" },
      });
    }
    const [, path] = /^http:\/\/[^/]+\/aleph(\/.*)/.exec(request.url) ?? [];
    if (!path) return new Response("<h1>Welcome</h1>");
    const answer = await fetch(url + path, { method: request.method, body });
    return new Response(await answer.bytes(), answer);
  });
}
