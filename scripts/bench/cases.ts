// What one pass of the benchmark measures. Each case gives figures by name.
import { KiB } from "../../protocol/bytes.ts";
import { DEFAULT_PARAMETERS, MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { pause } from "../../transport/timing/pause.ts";
import { type Rig, type Setting, withRig } from "./aleph.ts";
import { etcdWaits, measureEtcd } from "./etcd.ts";
import { type Fault, validatorWaits, type Waits } from "./faults.ts";
import { measureFloor } from "./floor.ts";
import { installedCommands } from "./installed.ts";
import { jetStreamWaits, measureJetStream } from "./jetstream.ts";
import { type Measurement, quantile } from "./load.ts";
import { narrowLinks } from "./narrow.ts";
import { BYTES, type Figures, LIGHT_PER_SECOND, PEAK, type Plan } from "./plan.ts";
import { catchUpRates, setupSeconds } from "./starts.ts";
import { cpuSeconds, peakMemoryMiB, resetPeakMemory } from "./system.ts";
import { Tree } from "./tree.ts";

/** In measurements. By default 40 s, which include the collections that give memory back. */
const IDLE_LENGTH = 8;
/** In measurements. By default a minute. */
const MINUTE_LENGTH = 12;
/** With few rounds a second, the compiler and the client's window both take longer to settle. */
const RBC_WARM_UPS = 2.5;
export const DELAY_MS = 50;
/** The points of the plot, in percent of the base peak. */
export const LOAD_PERCENTS: readonly number[] = [10, 30, 50, 70, 85];

interface Case {
  /** It runs none of the product, so only once in a pass. */
  readonly isBaseline?: boolean;
  /** It needs `basePerSecond`. */
  readonly needsBase?: boolean;
  measure(plan: Plan): Promise<Figures>;
}

function latencyOf(name: string, { perSecond, medianMs, p99Ms }: Measurement): Figures {
  return {
    [`${name} tx/s`]: perSecond,
    [`${name} median ms`]: medianMs,
    [`${name} p99 ms`]: p99Ms,
  };
}

function waitsOf(name: string, waits: Waits | undefined): Figures {
  if (!waits) return {};
  return { [`${name} usual ms`]: waits.usualMs, [`${name} longest ms`]: waits.longestMs };
}

/** On four validators, through the client. */
function standard(measure: (rig: Rig, plan: Plan) => Promise<Figures>): Case {
  return { measure: (plan) => withRig(plan, {}, (rig) => measure(rig, plan)) };
}

/** The peak, and then the latency under light load. */
function variant(name: string, setting: Setting): Case {
  return {
    measure: (plan) =>
      withRig(plan, setting, async ({ run, total }) => {
        const peak = await run(Infinity, plan.seconds);
        const copies = await total("transactions_proposed") / (await total("transactions_ordered"));
        // The peak makes few rounds, so their code is warmed up here.
        await run(LIGHT_PER_SECOND, plan.warmUpMs / 4000);
        const light = await run(LIGHT_PER_SECOND, plan.seconds / 2);
        return {
          [`${name} peak tx/s`]: peak.perSecond,
          [`${name} light median ms`]: light.medianMs,
          ...setting.via === "shared"
            ? { [`${name} copies`]: copies * (setting.validators ?? 4) }
            : {},
        };
      }),
  };
}

const loads: Case = {
  needsBase: true,
  async measure(plan): Promise<Figures> {
    const { basePerSecond, seconds } = plan;
    if (!basePerSecond) throw new Error("the case peak ordered nothing; try more --seconds");
    return await withRig(plan, {}, async ({ run }) => {
      await run(basePerSecond / 2, 0);
      const figures: Figures = {};
      for (const percent of LOAD_PERCENTS) {
        const [name, offered] = [`client at ${percent}%`, basePerSecond * percent / 100];
        figures[`${name} offered tx/s`] = offered;
        const sample = await run(offered, percent === 70 ? seconds : seconds / 2);
        Object.assign(figures, latencyOf(name, sample));
      }
      return figures;
    });
  },
};

/** The validators' peaks while the duplicate window fills, and while it fills for the tenth time. */
const memory = standard(async ({ run, pids, load }) => {
  const rates: number[] = [];
  const peaksUntil = async (windows: number): Promise<number[]> => {
    pids.forEach(resetPeakMemory);
    while (load.finals < windows * DEFAULT_PARAMETERS.duplicateWindow) {
      rates.push((await run(Infinity, 3)).perSecond);
    }
    return pids.map(peakMemoryMiB);
  };
  const [first, between, tenth] = [await peaksUntil(1), await peaksUntil(9), await peaksUntil(10)];
  return {
    "memory peak MiB": Math.max(...first, ...between, ...tenth),
    "memory at first MiB": Math.max(...first),
    "memory after 10× MiB": Math.max(...tenth),
    "sustained tx/s": quantile(rates, 0.5),
  };
});

function failing(fault: Fault): Case {
  return { measure: async (plan) => waitsOf(fault, await validatorWaits(plan, fault)) };
}

function baseline(measure: Case["measure"]): Case {
  return { isBaseline: true, measure };
}

export const CASES: Readonly<Record<string, Case>> = {
  jetstream: baseline(async (plan) => {
    const { single, batched } = await measureJetStream(plan);
    return {
      "jetstream peak tx/s": single.perSecond,
      "jetstream batched peak tx/s": batched.perSecond,
    };
  }),
  direct: variant("direct", { via: "direct" }),
  shared: variant("shared", { via: "shared" }),
  peak: standard(async ({ run, pids }, { seconds }) => ({
    [PEAK]: (await run(Infinity, seconds)).perSecond,
    "memory at peak MiB": Math.max(...pids.map(peakMemoryMiB)),
  })),
  floor: baseline(async ({ seconds, warmUpMs }) => {
    const rounds = (unitBytes: number, hashedBytes: number, seconds: number): Promise<number> =>
      measureFloor({ unitBytes, hashedBytes, seconds, warmUpMs });
    const peakOf = async (hashedBytes: number): Promise<number> =>
      4 * MAX_PAYLOAD_BYTES / BYTES * await rounds(MAX_PAYLOAD_BYTES, hashedBytes, seconds);
    return {
      "floor empty round ms": 1000 / await rounds(0, BYTES, seconds / 2),
      "floor peak tx/s": await peakOf(BYTES),
      "floor without ids peak tx/s": await peakOf(MAX_PAYLOAD_BYTES),
    };
  }),
  minute: standard(async ({ run }, { seconds }) => ({
    "kept up tx/s": (await run(Infinity, MINUTE_LENGTH * seconds)).perSecond,
    "kept up for s": MINUTE_LENGTH * seconds,
  })),
  overload: standard(async ({ run }, { seconds }) => {
    const peak = (await run(Infinity, seconds)).perSecond;
    const { perSecond, refused } = await run(2 * peak, seconds, Infinity);
    return { "overload tx/s": perSecond, "overload refused": refused };
  }),
  lone: standard(async ({ run }, { seconds }) =>
    latencyOf("lone", await run(Infinity, seconds, 1))
  ),
  light: standard(async ({ run }, { seconds }) =>
    latencyOf("client light", await run(LIGHT_PER_SECOND, seconds))
  ),
  loads,
  idle: standard(async ({ run, pids }, { seconds }) => {
    await run(Infinity, 0);
    await run(LIGHT_PER_SECOND, seconds / 2);
    const [before, idleSeconds] = [pids.map(cpuSeconds), IDLE_LENGTH * seconds];
    await pause(1000 * idleSeconds);
    const used = Math.max(...pids.map((pid, i) => cpuSeconds(pid) - before[i]!));
    return { "idle % of a core": 100 * used / idleSeconds };
  }),
  killed: failing("killed"),
  frozen: failing("frozen"),
  leaders: baseline(async (plan) => {
    const figures: Figures = {};
    for (const fault of ["killed", "frozen"] as const) {
      Object.assign(figures, waitsOf(`jetstream ${fault}`, await jetStreamWaits(plan, fault)));
      Object.assign(figures, waitsOf(`etcd ${fault}`, await etcdWaits(plan, fault)));
    }
    return figures;
  }),
  etcd: baseline(async (plan): Promise<Figures> => {
    const sample = await measureEtcd(plan);
    return sample ? { "etcd peak tx/s": sample.perSecond } : {};
  }),
  down: variant("down", { down: 1 }),
  rbc: variant("rbc", { mode: "rbc", warmUps: RBC_WARM_UPS }),
  n7: variant("n7", { validators: 7 }),
  n10: variant("n10", { validators: 10 }),
  n16: variant("n16", { validators: 16 }),
  small: variant("small", { bytes: 32 }),
  large: variant("large", { bytes: 64 * KiB }),
  delayed: variant("delayed", { delayMs: DELAY_MS }),
  narrow: { measure: narrowLinks },
  followers: {
    measure: (plan) =>
      new Tree(plan.root).has("scripts/commands/follow.ts")
        ? variant("followers", { via: "followers" }).measure(plan)
        : Promise.resolve({}),
  },
  catchup: {
    async measure(plan): Promise<Figures> {
      const { grew, copied } = await catchUpRates(plan);
      return { "log grew tx/s": grew, "catch-up tx/s": copied };
    },
  },
  setup: {
    async measure(plan): Promise<Figures> {
      const figures: Figures = {};
      for (const size of [4, 7, 16]) figures[`setup of ${size} s`] = await setupSeconds(plan, size);
      return figures;
    },
  },
  installed: { measure: installedCommands },
  memory,
};

/** Names that stand for several cases. */
export const GROUPS: Readonly<Record<string, readonly string[]>> = {
  client: ["peak", "overload", "light", "loads", "idle"],
};
