// What one pass of the benchmark measures. Each case gives figures by name.
import { KiB } from "../../protocol/bytes.ts";
import { DEFAULT_PARAMETERS, MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { pause } from "../../transport/timing/pause.ts";
import { type Setting, withRig } from "./aleph.ts";
import { measureEtcd } from "./etcd.ts";
import { measureFloor } from "./floor.ts";
import { measureJetStream } from "./jetstream.ts";
import { type Measurement, quantile, WARM_UP_MS } from "./load.ts";
import { catchUpRates, setupSeconds } from "./starts.ts";
import { cpuSeconds, peakMemoryMiB, resetPeakMemory } from "./system.ts";

const BYTES = 512;
const LIGHT_PER_SECOND = 50;
/** Long enough to include the collections with which the runtime gives memory back. */
const IDLE_SECONDS = 40;
/** With few rounds a second, the compiler and the client's window both take longer to settle. */
const RBC_WARM_UP_MS = 20_000;
export const DELAY_MS = 50;
/** The points of the plot, in percent of the peak. */
export const LOAD_PERCENTS: readonly number[] = [10, 30, 50, 70, 85];

export type Figures = Record<string, number>;
type Case = (seconds: number) => Promise<Figures>;

function latencyOf(name: string, { perSecond, medianMs, p99Ms }: Measurement): Figures {
  return {
    [`${name} tx/s`]: perSecond,
    [`${name} median ms`]: medianMs,
    [`${name} p99 ms`]: p99Ms,
  };
}

/** The peak, and then the latency under light load. */
function variant(name: string, setting: Partial<Setting>): Case {
  return (seconds) =>
    withRig({ bytes: BYTES, ...setting }, async ({ run, total }) => {
      const peak = await run(Infinity, seconds);
      const copies = await total("transactions_proposed") / (await total("transactions_ordered"));
      const light = await run(LIGHT_PER_SECOND, seconds / 2);
      return {
        [`${name} peak tx/s`]: peak.perSecond,
        [`${name} light median ms`]: light.medianMs,
        ...setting.via === "shared"
          ? { [`${name} copies`]: copies * (setting.validators ?? 4) }
          : {},
      };
    });
}

const client: Case = (seconds) =>
  withRig({ bytes: BYTES }, async ({ run, pids }) => {
    const peak = (await run(Infinity, seconds)).perSecond;
    const overload = await run(2 * peak, seconds, true);
    // The peak makes few rounds, so their code is warmed up here, as the floor's is.
    await run(LIGHT_PER_SECOND, WARM_UP_MS / 1000);
    const figures = {
      "client peak tx/s": peak,
      ...latencyOf("client light", await run(LIGHT_PER_SECOND, seconds)),
    };
    for (const percent of LOAD_PERCENTS) {
      const sample = await run(peak * percent / 100, percent === 70 ? seconds : seconds / 2);
      Object.assign(figures, latencyOf(`client at ${percent}%`, sample));
    }
    const before = pids.map(cpuSeconds);
    await pause(1000 * IDLE_SECONDS);
    const idle = Math.max(...pids.map((pid, i) => cpuSeconds(pid) - before[i]!)) / IDLE_SECONDS;
    return {
      ...figures,
      "overload tx/s": overload.perSecond,
      "overload refused": overload.refused,
      "idle % of a core": 100 * idle,
    };
  });

/** The validators' peaks while the duplicate window fills, and while it fills for the tenth time. */
const memory: Case = () =>
  withRig({ bytes: BYTES }, async ({ run, pids, load }) => {
    const rates: number[] = [];
    const peaksUntil = async (windows: number): Promise<number[]> => {
      pids.forEach(resetPeakMemory);
      while (load.finals < windows * DEFAULT_PARAMETERS.duplicateWindow) {
        rates.push((await run(Infinity, 3)).perSecond);
      }
      return pids.map(peakMemoryMiB);
    };
    const [first, between, tenth] = [
      await peaksUntil(1),
      await peaksUntil(9),
      await peaksUntil(10),
    ];
    return {
      "memory peak MiB": Math.max(...first, ...between, ...tenth),
      "memory at first MiB": Math.max(...first),
      "memory after 10× MiB": Math.max(...tenth),
      "sustained tx/s": quantile(rates, 0.5),
    };
  });

export const CASES: Readonly<Record<string, Case>> = {
  async jetstream(seconds): Promise<Figures> {
    const { single, batched } = await measureJetStream(BYTES, seconds);
    return {
      "jetstream peak tx/s": single.perSecond,
      "jetstream batched peak tx/s": batched.perSecond,
    };
  },
  client,
  async floor(seconds): Promise<Figures> {
    const empty = await measureFloor({ unitBytes: 0, hashedBytes: BYTES, seconds: seconds / 2 });
    const peakOf = async (hashedBytes: number): Promise<number> =>
      4 * MAX_PAYLOAD_BYTES / BYTES *
      await measureFloor({ unitBytes: MAX_PAYLOAD_BYTES, hashedBytes, seconds });
    return {
      "floor empty round ms": 1000 / empty,
      "floor peak tx/s": await peakOf(BYTES),
      "floor without ids peak tx/s": await peakOf(MAX_PAYLOAD_BYTES),
    };
  },
  direct: variant("direct", { via: "direct" }),
  async etcd(seconds): Promise<Figures> {
    const sample = await measureEtcd(BYTES, seconds);
    return sample ? { "etcd peak tx/s": sample.perSecond } : {};
  },
  down: variant("down", { down: 1 }),
  rbc: variant("rbc", { mode: "rbc", warmUpMs: RBC_WARM_UP_MS }),
  shared: variant("shared", { via: "shared" }),
  n7: variant("n7", { validators: 7 }),
  n10: variant("n10", { validators: 10 }),
  n16: variant("n16", { validators: 16 }),
  small: variant("small", { bytes: 32 }),
  large: variant("large", { bytes: 64 * KiB }),
  delayed: variant("delayed", { delayMs: DELAY_MS }),
  async catchup(seconds): Promise<Figures> {
    const { grew, copied } = await catchUpRates(BYTES, seconds);
    return { "log grew tx/s": grew, "catch-up tx/s": copied };
  },
  async setup(): Promise<Figures> {
    const figures: Figures = {};
    for (const size of [4, 7, 16]) figures[`setup of ${size} s`] = await setupSeconds(size);
    return figures;
  },
  memory,
};
