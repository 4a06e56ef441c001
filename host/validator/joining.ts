// A validator whose keys have no number yet reads the log as a follower does, until a change gives one.
import { join } from "node:path";
import type { FollowerPlan, FollowerStatus } from "../../actors/api.ts";
import { Follower } from "../../actors/follower/follower.ts";
import type { Logger } from "../../actors/ports.ts";
import { numberOfKeys } from "../../protocol/change/proposal.ts";
import { GENESIS_STANDING } from "../../protocol/change/standing.ts";
import { publicKeysOf } from "../../protocol/keys.ts";
import { startFollowing } from "../follower/following.ts";
import { fingerprintOf } from "../home/committee_file.ts";
import { type Home, KEYS_FILE, MEMBER_FILE, openData } from "../home/home.ts";
import { readKeys } from "../home/keys_file.ts";
import type { Logins } from "../home/logins.ts";
import type { Stage } from "./stage.ts";

function progressOf({ state, reason, length }: FollowerStatus): string {
  if (state === "following") return `It has copied the log's ${length} entries`;
  if (state === "stopped") return "It is starting as a validator, or stopping";
  if (state !== "stalled") return `Meanwhile ${reason}`;
  return `Meanwhile ${reason}. Members' own servers let it in once the change begins; if these ` +
    "validators have left, give it the newest committee file";
}

class Newcomer extends Follower {
  readonly #keys: ReturnType<typeof publicKeysOf>;
  #goalBlocks: number | undefined;

  constructor(plan: FollowerPlan, readonly home: Home) {
    super(plan);
    this.#keys = publicKeysOf(readKeys(join(home.dir, KEYS_FILE)).keys);
  }

  /** An old block can name it in a change that a later one cancels, so it first copies all that it hears of. */
  get hasNumber(): boolean {
    const { committee, standing } = this;
    if (numberOfKeys(committee, GENESIS_STANDING, this.#keys) !== undefined) return true;
    const isNamed = numberOfKeys(committee, standing, this.#keys) !== undefined;
    if (!isNamed || super.status().state !== "following") {
      this.#goalBlocks = undefined;
      return false;
    }
    const { log, finality } = this.state;
    return log.blocks >= (this.#goalBlocks ??= finality.highest?.checkpoint.blocks ?? 0);
  }

  override status(): FollowerStatus {
    const status = super.status();
    const reason = `its keys are not in network ${status.network} of ${this.home.committeePath}. ` +
      `If that is the right file, send ${MEMBER_FILE} to a member's operator, for aleph change ` +
      `propose --add. ${progressOf(status)}`;
    return { ...status, state: "joining", reason };
  }
}

/** It stops by itself once it has a number. It holds nothing if it rejects. */
export async function startJoining(home: Home, logins: Logins, logger: Logger): Promise<Stage> {
  const stage = await startFollowing({
    home,
    logins,
    logger,
    name: "newcomer",
    feedEntry: undefined,
    openDisk: () => openData(home, undefined),
    make: (plan) => new Newcomer(plan, home),
  });
  logger("warn", "its keys are not in the committee, so it waits for a change that adds it", {
    file: home.committeePath,
    network: home.committee.network,
    fingerprint: fingerprintOf(home.committee),
  });
  const { holder } = stage;
  holder.until(() => holder.hasNumber).then(() => holder.stop(), () => {});
  return stage;
}
