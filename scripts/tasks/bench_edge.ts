// Measures a validator in workerd, as one of the three of four that run.
import { join } from "node:path";
import { runMain } from "../../host/processes/program.ts";
import { pause } from "../../transport/timing/pause.ts";
import { Load, type LoadTarget, numbered } from "../bench/load.ts";
import { print } from "../cli/streams.ts";
import { edgeNetwork, OBJECT } from "../trials/edge_network.ts";
import { freePorts } from "../trials/ports.ts";

/** A transaction's bytes, how many are offered a second, and the most that are open at once. */
const CASES = [
  [512, 100, 4096],
  [512, 2000, 4096],
  [512, Infinity, 4096],
  [65_536, Infinity, 256],
] as const;
const [WARM_UP_MS, SPEED_SECONDS, MEMORY_SECONDS] = [3000, 5, 2];
const SAMPLE_MS = 250;
/** Linux counts CPU time in hundredths of a second. */
const TICKS_PER_SECOND = 100;

function cpuSecondsOf(pid: number): number {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ").at(-1)!.split(" ");
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** The isolate's heap and its buffers, as V8's inspector gives them. */
class Heap {
  #lastId = 0;

  private constructor(readonly socket: WebSocket) {}

  static async open(port: number): Promise<Heap> {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/main`);
    await new Promise((resolve, reject) => {
      socket.onopen = resolve;
      socket.onerror = (): void => reject(new Error("cannot reach workerd's inspector"));
    });
    return new Heap(socket);
  }

  async megabytes(collects: boolean): Promise<number> {
    if (collects) await this.#call("HeapProfiler.collectGarbage");
    const { usedSize, embedderHeapUsedSize, backingStorageSize } = await this.#call(
      "Runtime.getHeapUsage",
    );
    return (usedSize! + embedderHeapUsedSize! + backingStorageSize!) / 1e6;
  }

  /** The most that it sees while the work lasts. */
  async mostDuring(work: Promise<unknown>, collects: boolean): Promise<number> {
    let [most, isOver] = [0, false];
    work.catch(() => {}).then(() => isOver = true);
    for (; !isOver; await pause(SAMPLE_MS)) most = Math.max(most, await this.megabytes(collects));
    await work;
    return most;
  }

  [Symbol.dispose](): void {
    this.socket.close();
  }

  #call(method: string): Promise<Record<string, number>> {
    const id = ++this.#lastId;
    this.socket.send(JSON.stringify({ id, method }));
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`${method} is not answered`)), 10_000);
      this.socket.onmessage = ({ data }): void => {
        const answer = JSON.parse(data);
        if (answer.id !== id) return;
        clearTimeout(timer);
        if (answer.error) reject(new Error(`${method}: ${answer.error.message}`));
        else resolve(answer.result);
      };
    });
  }
}

function printRow(...cells: (string | number)[]): void {
  print(cells.map((it) => (typeof it === "number" ? it.toFixed(0) : it).padStart(11)).join(""));
}

async function bench(): Promise<void> {
  await using edge = await edgeNetwork();
  const { network } = edge;
  const inspector = freePorts();
  const [workerd] = await Promise.all([
    edge.startObject("object", { args: [`--inspector-addr=127.0.0.1:${inspector}`] }),
    network.open([0, 1]),
  ]);
  await network.ordering([OBJECT, 0, 1]);
  using heap = await Heap.open(inspector);
  await using client = await network.client();
  const load = new Load(WARM_UP_MS);
  const { size } = Deno.statSync(join(network.options.dir, "object", "worker.js"));
  print(
    `worker: ${(size / 1e6).toFixed(1)} MB; idle: ${(await heap.megabytes(true)).toFixed(0)} MB`,
  );
  printRow("bytes", "offered/s", "final/s", "median ms", "p99 ms", "CPU %", "live MB", "most MB");
  const { pid } = workerd.child;
  for (const [bytes, rate, window] of CASES) {
    const dataOf = numbered(bytes);
    const target: LoadTarget = {
      window,
      send: (i) => void client.submit(dataOf(i)).then(() => load.final(i), (it) => load.fail(it)),
    };
    const [startMs, startCpu] = [performance.now(), cpuSecondsOf(pid)];
    const running = load.run(target, rate, SPEED_SECONDS);
    const most = await heap.mostDuring(running, false);
    const cpu = 100_000 * (cpuSecondsOf(pid) - startCpu) / (performance.now() - startMs);
    const { perSecond, medianMs, p99Ms } = await running;
    // Apart, since forced collections slow it down.
    const live = await heap.mostDuring(load.run(target, rate, MEMORY_SECONDS), true);
    printRow(bytes, rate < Infinity ? rate : "all", perSecond, medianMs, p99Ms, cpu, live, most);
  }
}

await runMain(bench);
