// Mistakes that the simulator must catch, each as edits to the source.
import { copyClosing } from "./copied_closing.ts";
import { hasChanges } from "./draw_changes.ts";
import { hideFork } from "./hidden_fork.ts";
import { upgradeLate } from "./late_straggler.ts";
import type { LieName } from "./liars.ts";
import { Random } from "./random.ts";
import { simulate } from "./run.ts";
import { drawScenario, drawStorm, type StormScenario } from "./scenario.ts";

interface Hunt {
  /** A plain seed is the very run that `sim --seed` makes. */
  readonly kind: "plain" | "steered" | "directed";
  /** Gives a seed's failure, if it has one. */
  run(seed: number): Promise<string | undefined>;
}

export interface Mistake {
  readonly name: string;
  readonly edits: readonly { file: string; right: string; wrong: string }[];
  readonly hunt: Hunt;
  /** The harm that it must be seen to do. Seeds that fail in another way do not count. */
  readonly shows: RegExp;
  /** Where it was last caught. That only saves time: after a change the hunt goes on from there. */
  readonly firstSeed: number;
}

const PLAIN: Hunt = {
  kind: "plain",
  run: async (seed) => (await simulate(drawScenario(seed))).failure,
};

/** The plain seeds that prune. The others could not show these mistakes. */
const PRUNING: Hunt = {
  kind: "plain",
  run: async (seed) => "pruning" in drawScenario(seed) ? await PLAIN.run(seed) : undefined,
};

/** The plain seeds that change the committee. */
const CHANGES: Hunt = {
  kind: "plain",
  run: async (seed) => hasChanges(seed) ? await PLAIN.run(seed) : undefined,
};

/** Those in which a box with spoilt keys is likely to be chosen. */
const SPOILT_KEYS: Hunt = {
  kind: "plain",
  async run(seed): Promise<string | undefined> {
    const drawn = drawScenario(seed);
    const isLikely = drawn.kind === "change" && drawn.slowDealers &&
      drawn.liars.flat().includes("spoilsKeys");
    return isLikely ? await PLAIN.run(seed) : undefined;
  },
};

/** The same seeds as `CHANGES`, with real keys and a first committee of four whose liar has these lies. */
function withRealKeys(lies: readonly LieName[]): Hunt {
  return {
    kind: "steered",
    async run(seed): Promise<string | undefined> {
      const drawn = drawScenario(seed);
      if (drawn.kind !== "change" || drawn.world.size !== 4) return undefined;
      const world = { ...drawn.world, keys: "dealt", smallField: false } as const;
      const steps = drawn.steps.filter(({ size }) => size <= 4).slice(0, 1);
      return (await simulate({ ...drawn, world, steps, liars: [lies] })).failure;
    },
  };
}

/** The usual storms, with some of what they draw fixed. */
function steered(world: Partial<StormScenario["world"]>, faults: Partial<StormScenario>): Hunt {
  return {
    kind: "steered",
    async run(seed): Promise<string | undefined> {
      const drawn = drawStorm(seed, new Random(~seed), world.size);
      return (await simulate({ ...drawn, ...faults, world: { ...drawn.world, ...world } })).failure;
    },
  };
}

const SPLIT = /the logs differ|two heads/;
const HALT = /no progress/;

export const KNOWN_MISTAKES: readonly Mistake[] = [{
  name: "the log before the own units that it rests on",
  edits: [{
    file: "actors/store/store.ts",
    right: "name === BLOCKS_FILE ? this.#flushJournal() : undefined",
    wrong: "undefined",
  }, {
    file: "actors/store/store.ts",
    right: "const { journal, log } = this;",
    wrong: "const { journal, log } = this; log.flush();",
  }],
  hunt: PLAIN,
  shows: SPLIT,
  firstSeed: 293,
}, {
  name: "links that are not served",
  edits: [{
    file: "actors/epoch/store.ts",
    right: ": this.#links.get(hash)",
    wrong: ": undefined",
  }],
  hunt: PLAIN,
  shows: HALT,
  firstSeed: 2338,
}, {
  name: "sending, and sending again, with no regard for the link",
  edits: [
    {
      file: "actors/link/peers.ts",
      right: "get room(): number {",
      wrong: "get room(): number { return 1e9;",
    },
    {
      file: "actors/link/peers.ts",
      right: "get windowBytes(): number {",
      wrong: "get windowBytes(): number { return 1e9;",
    },
    { file: "actors/link/peers.ts", right: "MAX_LAG_MS = 20_000", wrong: "MAX_LAG_MS = 0" },
    {
      file: "actors/link/peers.ts",
      right: "return !flow.hasPassed(sentMs)",
      wrong: "return false",
    },
  ],
  hunt: PLAIN,
  shows: /a burst on narrow links/,
  firstSeed: 4,
}, {
  name: "a height claimed before it is flushed",
  edits: [{ file: "actors/epoch/store.ts", right: "this.journal.secure();", wrong: "" }],
  hunt: PLAIN,
  shows: /claimed height/,
  firstSeed: 8023,
}, {
  name: "a hole taken for damage",
  edits: [{
    file: "actors/store/breaks.ts",
    right: "return hasRotted(frames, end);",
    wrong: "return frames.nextWhole(end) !== undefined || hasRotted(frames, end);",
  }],
  hunt: PLAIN,
  shows: /its disk does not hold/,
  firstSeed: 201,
}, {
  name: "rot taken for a torn write",
  edits: [{
    file: "actors/store/journal.ts",
    right: "isDamaged(this.#frames, end, flushedBytes)",
    wrong:
      "(this.#frames.nextWhole(end) !== undefined && isDamaged(this.#frames, end, flushedBytes))",
  }],
  hunt: PLAIN,
  shows: /ready to sign it again|is accused/,
  firstSeed: 475,
}, {
  name: "restored validators that answer one another",
  edits: [{
    file: "actors/member/recall.ts",
    right: '(kind) => kind !== "unsure"',
    wrong: "() => true",
  }],
  hunt: PLAIN,
  shows: /the logs differ|two heads|signs round/,
  firstSeed: 361,
}, {
  name: "signing again on the operator's word",
  edits: [{
    file: "actors/store/journal.ts",
    right: "this.#mark = new FlushMark(",
    wrong: "if (readRestoration(disk).mayClose) this.signsFrom = 0; this.#mark = new FlushMark(",
  }],
  hunt: PLAIN,
  shows: /signs round/,
  firstSeed: 167,
}, {
  name: "cutting the log at a rotten block",
  edits: [{
    file: "actors/store/log.ts",
    right: "this.#end(offset, resumesAt);",
    wrong: "this.#end(offset, undefined);",
  }, {
    file: "actors/store/log.ts",
    right: "size = this.#standIn(offset)",
    wrong: "size = undefined",
  }],
  hunt: PLAIN,
  shows: /with good blocks/,
  firstSeed: 348,
}, {
  name: "dropping stale forwards",
  edits: [{
    file: "actors/mempool/forwarding.ts",
    right: "(since < windowStart && this.searches.has(from))",
    wrong: "since < windowStart",
  }],
  hunt: PLAIN,
  shows: /no progress under load/,
  firstSeed: 93,
}, {
  name: "no stepping in while units are full",
  edits: [{
    file: "protocol/log/pool.ts",
    right: "let hasRoom = true;",
    wrong:
      "let hasRoom = [...this.#waiting].reduce((sum, it) => sum + it.weight, 0) < (limitBytes ?? 2 ** 19);",
  }],
  hunt: PLAIN,
  shows: /no progress under load/,
  firstSeed: 659,
}, {
  name: "a waiting room without a limit for a forker's old rounds",
  edits: [{
    file: "protocol/dag/waiting_room.ts",
    right: "ahead <= 0 && !isForker",
    wrong: "ahead <= 0",
  }],
  hunt: PLAIN,
  shows: /MiB of validator \d+'s units wait/,
  firstSeed: 62,
}, {
  name: "forwards without a quota",
  edits: [{ file: "actors/mempool/forwarding.ts", right: "!pool.hasQuota(from)", wrong: "false" }],
  hunt: PLAIN,
  shows: /the pool holds/,
  firstSeed: 83,
}, {
  name: "keeping all that comes for the next epoch",
  edits: [{
    file: "actors/member/early_messages.ts",
    right: "bytes > SENDER_BYTES",
    wrong: "bytes === Infinity",
  }],
  hunt: PLAIN,
  shows: /waited for an epoch/,
  firstSeed: 39,
}, {
  name: "health that ignores progress",
  edits: [{
    file: "actors/validator/status.ts",
    right: "const { stall } = state.progress;",
    wrong: "const stall = undefined;",
  }, {
    file: "actors/validator/status.ts",
    right: "peers.isUp(peer) && peer.flow.isUnheard",
    wrong: "false",
  }],
  hunt: PLAIN,
  shows: /says "ordering"/,
  firstSeed: 219,
}, {
  name: "a mark ahead of the index",
  edits: [{ file: "actors/store/store.ts", right: "log.index.flush();", wrong: "" }],
  hunt: PLAIN,
  shows: /marked more/,
  firstSeed: 1,
}, {
  name: "a new journal before the log is flushed",
  edits: [{
    file: "actors/store/store.ts",
    right: "this.flush();\n    this.journal.rotate(seal);",
    wrong: "this.journal.rotate(seal);",
  }],
  hunt: PLAIN,
  shows: /before its log was flushed/,
  firstSeed: 1,
}, {
  name: "sending before flushing",
  edits: [{
    file: "actors/validator/state.ts",
    right: "this.store.flush();",
    wrong: "this.outbox.release(this.journal.stamp); this.store.flush();",
  }],
  hunt: PLAIN,
  shows: /sent a message before|its disk does not hold|is accused/,
  firstSeed: 1,
}, {
  name: "a quorum of 2f+1 at N = 6",
  edits: [{ file: "protocol/committee.ts", right: "quorum: size - f", wrong: "quorum: 2 * f + 1" }],
  hunt: steered({ size: 6, mode: "quick" }, { liars: [], disks: [], partitions: 3 }),
  shows: SPLIT,
  firstSeed: 13,
}, {
  name: "a head before round r+3",
  edits: [{ file: "protocol/dag/election.ts", right: "headDistance: 3", wrong: "headDistance: 2" }],
  hunt: { kind: "directed", run: hideFork },
  shows: SPLIT,
  firstSeed: 0,
}, {
  name: "admitting a forker's uncommitted units",
  edits: [{
    file: "protocol/dag/forks.ts",
    right: "return !this.bans.has(creator) ||",
    wrong: "return true ||",
  }],
  hunt: steered({ size: 4, mode: "quick" }, { liars: [["forkSpam"]], disks: [] }),
  shows: /variants/,
  firstSeed: 0,
}, {
  name: "trusting an unverified share",
  edits: [{
    file: "protocol/beacon/threshold.ts",
    right: "if (isSignature(signature, message, readG2(commitment[0]!)))",
    wrong: "if (true)",
  }],
  hunt: steered({ size: 4, mode: "rbc", keys: "dealt" }, {
    liars: [["badShares"]],
    disks: [],
    transactions: 5,
    stormDelays: 10,
  }),
  shows: SPLIT,
  firstSeed: 0,
}, {
  name: "an upgrade on f+1 consents",
  edits: [{
    file: "actors/epoch/voter/voting.ts",
    right: "this.#orderedConsents.size >= quorum",
    wrong: "this.#orderedConsents.size > this.#parts.committee.f",
  }],
  hunt: PLAIN,
  shows: /the wrong successor/,
  firstSeed: 1,
}, {
  name: "signing a copied closing checkpoint",
  edits: [{
    file: "actors/ledger/upgrade.ts",
    right: "[this.#committee, this.found(epoch)]",
    wrong: "[this.#committee, this.found(epoch) ?? 1]",
  }],
  hunt: { kind: "directed", run: copyClosing },
  shows: /the wrong successor/,
  firstSeed: 0,
}, {
  name: "the latest clock for a batch's time",
  edits: [{ file: "protocol/time.ts", right: "b - a)[f]", wrong: "b - a)[0]" }],
  hunt: PLAIN,
  shows: /ahead of every honest clock/,
  firstSeed: 5,
}, {
  name: "time that may go back",
  edits: [{
    file: "actors/store/log.ts",
    right: "laterOf(this.timeMs, clockMs)",
    wrong: "clockMs ?? this.timeMs",
  }],
  hunt: PLAIN,
  shows: /time goes back/,
  firstSeed: 0,
}, {
  name: "an early head on fewer than q creators",
  edits: [{
    file: "protocol/dag/ordering.ts",
    right: "const { dag, rules, quorum } = this.electorate;",
    wrong: "const { dag, rules } = this.electorate, quorum = 1;",
  }],
  hunt: { kind: "directed", run: hideFork },
  shows: SPLIT,
  firstSeed: 0,
}, {
  name: "not telling the protocols' messages apart",
  edits: [{
    file: "actors/epoch/state.ts",
    right: "if (protocol !== this.committee.protocol) return;",
    wrong: "",
  }],
  hunt: { kind: "directed", run: upgradeLate },
  shows: HALT,
  firstSeed: 0,
}, {
  name: "pruning that deletes before the base is durable",
  edits: [{
    file: "actors/store/log.ts",
    right: "writeBase(this.disk, this.committee.crypto, base);",
    wrong: "",
  }, {
    file: "actors/store/log.ts",
    right: "base.index, false];",
    wrong: "base.index, false]; this.sweep(); writeBase(this.disk, this.committee.crypto, base);",
  }],
  hunt: PRUNING,
  shows: /is damaged/,
  firstSeed: 12022,
}, {
  name: "skipping on one peer's word",
  edits: [{
    file: "actors/skip/wait.ts",
    right: "pruners.length > f && lacking.size >= quorum",
    wrong: "pruners.length > 0",
  }],
  hunt: PRUNING,
  shows: /too few peers/,
  firstSeed: 2569,
}, {
  name: "skipping to a start without a seal",
  edits: [{
    file: "protocol/log/start.ts",
    right: "!hasSealShape(committee, anchor.certificate)",
    wrong: "false",
  }],
  hunt: PRUNING,
  shows: /under no seal/,
  firstSeed: 44768,
}, {
  name: "skipping with a window that is not verified",
  edits: [{
    file: "protocol/log/start.ts",
    right: "header.count > 0 && idsRoot(committee.crypto, ids) !== header.root",
    wrong: "false",
  }],
  hunt: PRUNING,
  shows: /another duplicate window|the logs differ/,
  firstSeed: 26039,
}, {
  name: "proposing a transaction whose floor is pruned",
  edits: [{
    file: "actors/mempool/mempool_chart.ts",
    right: "since < log.firstId && found.includes(-1)",
    wrong: "false",
  }],
  hunt: PRUNING,
  shows: /ordered twice/,
  firstSeed: 4099,
}, {
  name: "skipping with a pool whose floors are gone",
  edits: [{
    file: "actors/skip/skipping.ts",
    right: "pool.giveUpBelow(log.firstId);",
    wrong: "{}",
  }],
  hunt: PRUNING,
  shows: /ordered twice/,
  firstSeed: 2586,
}, {
  name: "a change counted from the log's standing state",
  edits: [{
    file: "actors/epoch/state.ts",
    right: "standingIn(committee, standing, epoch)",
    wrong: "standingIn(committee, validator.log.standing, epoch)",
  }],
  hunt: CHANGES,
  shows: /in a batch with|follows the batch that decides/,
  firstSeed: 153,
}, {
  name: "a change whose complaints are answered unchecked",
  edits: [{ file: "actors/keys/recovery.ts", right: "if (!isJust)", wrong: "if (false)" }],
  hunt: CHANGES,
  shows: /reveals its key/,
  firstSeed: 43,
}, {
  name: "a change without a recall in the new committee",
  edits: [{
    file: "actors/member/recall.ts",
    right: "name: `${committee.ordinal}`",
    wrong: 'name: "any"',
  }],
  hunt: CHANGES,
  shows: /has not recalled there/,
  firstSeed: 43,
}, {
  name: "a change after which the old committee's certificates are believed",
  edits: [{
    file: "protocol/log/checkpoint.ts",
    right: "!origin || checkpoint.epoch >= sinceEpoch",
    wrong: "true",
  }],
  hunt: CHANGES,
  shows: /the logs differ|this log differs|has entries, and its batch/,
  firstSeed: 153,
}, {
  name: "a change whose handover is kept before the log is flushed",
  edits: [{
    file: "actors/ledger/certified_log.ts",
    right: "this.flush();\n    this.handovers.keep(committee);",
    wrong: "this.handovers.keep(committee);",
  }],
  hunt: CHANGES,
  shows: /kept handover.\d+ before its log was flushed/,
  firstSeed: 43,
}, {
  name: "a change whose boxes' constant terms are not checked",
  edits: [{
    file: "protocol/beacon/sharing.ts",
    right: "isVerificationKey(dealers, box.dealer, box.commitment[0]!)",
    wrong: "true",
  }],
  hunt: withRealKeys(["wrongConstant"]),
  shows: /the group key stays the same|an actor of validator \d+ failed/,
  firstSeed: 31,
}, {
  name: "a change on f′+1 acknowledgements",
  edits: [{
    file: "protocol/change/counting.ts",
    right: "const { quorum } = countsOf(sizeAfter(underway.change));",
    wrong: "const quorum = faultsTolerated(sizeAfter(underway.change)) + 1;",
  }],
  hunt: CHANGES,
  shows: /is not what the notes come to/,
  firstSeed: 12,
}, {
  name: "a change after which units are made without a share",
  edits: [{
    file: "actors/member/member_chart.ts",
    right: "committee.ordinal === 0 || coinKeys.tossingKey !== undefined",
    wrong: "true",
  }],
  hunt: SPOILT_KEYS,
  shows: /without its share/,
  firstSeed: 722,
}];
