// A worker that keeps one client for all its requests.
import { connect, verify } from "../../http.ts";

const clients = {};

const calls = {
  submit: (client, text) => client.submit(text),
  seal: (client, text) => client.submit(text, { sealed: true, key: text }),
  open: async (client, position) => new TextDecoder().decode(await client.open(+position)),
  length: (client) => client.length(),
  prove: async (client, position, env) =>
    verify(env.COMMITTEE, await client.proof(+position)).position,
  members: (client) => JSON.parse(client.committee).validators.map((it) => it.number),
  async next(client, from) {
    for await (const { data } of client.tail({ from: +from })) {
      return new TextDecoder().decode(data);
    }
  },
  async burst(client, count) {
    const positions = [];
    for (let i = 0; i < +count; i++) {
      await client.ready();
      positions.push(client.submit(`burst ${i}`));
    }
    return await Promise.all(positions);
  },
  /** The request ends while these are open, and the runtime drops them. */
  abandon(client) {
    for (const call of [client.tail({ from: 99_999 }).next(), client.length(), client.get(0)]) {
      call.catch(() => {});
    }
    return null;
  },
  close: (client) => client.close().then(() => client.length()).catch((error) => error.code),
};

export default {
  async fetch(request, env) {
    const [, kind, name, argument] = new URL(request.url).pathname.split("/");
    const options = { committee: env.COMMITTEE, servers: env[kind].split(" ") };
    clients[kind] ??= await connect({ ...options, ordered: kind === "ORDERED" });
    return Response.json(await calls[name](clients[kind], argument, env));
  },
};
