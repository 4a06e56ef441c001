// Hosts in network namespaces, joined by bridges in a namespace of their own. They have no route to
// anything else.
import { range } from "../../protocol/bytes.ts";
import { run } from "../support/docs.ts";

const ip = (line: string) => run(["ip", ...line.split(" ")]);

export class Hosts {
  readonly #prefix = `aleph-${crypto.randomUUID().slice(0, 8)}`;
  readonly #switch = `${this.#prefix}-switch`;
  readonly #made: string[] = [];

  constructor(readonly names: string[]) {}

  /** What to put before a command, to run it on a host. */
  on(host: number): string[] {
    return ["ip", "netns", "exec", `${this.#prefix}-${host}`];
  }

  async open() {
    const address = (host: number) => `10.77.0.${host + 1}`;
    const table = ["127.0.0.1 localhost", ...this.names.map((it, i) => `${address(i)} ${it}`)];
    await this.#add(this.#switch);
    for (const side of [0, 1]) await ip(`-n ${this.#switch} link add side${side} up type bridge`);
    for (const host of range(this.names.length)) {
      const name = `${this.#prefix}-${host}`;
      await this.#add(name);
      Deno.mkdirSync(`/etc/netns/${name}`, { recursive: true });
      Deno.writeTextFileSync(`/etc/netns/${name}/hosts`, table.join("\n") + "\n");
      await ip(`-n ${this.#switch} link add port${host} up type veth peer name eth0 netns ${name}`);
      await ip(`-n ${name} address add ${address(host)}/24 dev eth0`);
      for (const link of ["lo", "eth0"]) await ip(`-n ${name} link set ${link} up`);
    }
    await this.split([]);
  }

  /** Packets between these hosts and the rest vanish, and no connection is told. */
  async split(apart: number[]) {
    for (const host of range(this.names.length)) {
      await ip(`-n ${this.#switch} link set port${host} master side${+apart.includes(host)}`);
    }
  }

  async [Symbol.asyncDispose]() {
    for (const name of this.#made) {
      await ip(`netns delete ${name}`);
      await Deno.remove(`/etc/netns/${name}`, { recursive: true }).catch(() => {});
    }
  }

  async #add(name: string) {
    await ip(`netns add ${name}`);
    this.#made.push(name);
  }
}
