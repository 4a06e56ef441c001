// What reliable broadcast carries, and the rules for each kind.
import { rosterOf, type SetupDag } from "../../../protocol/beacon/setup.ts";
import type { Delivery, Instance } from "../../../protocol/broadcast/instance.ts";
import { decode } from "../../../protocol/codec.ts";
import type { Committee } from "../../../protocol/committee.ts";
import { type Alert, alertCodec, MAX_ALERT_BYTES, verifyFork } from "../../../protocol/dag/fork.ts";
import { resolveParents } from "../../../protocol/dag/parents.ts";
import {
  maxUnitBytes,
  trustUnit,
  unitCodec,
  type VerifiedUnit,
  verifyUnit,
} from "../../../protocol/dag/unit.ts";
import { unlessInvalid } from "../../../protocol/errors.ts";
import { isOfEpoch } from "../shared.ts";
import type { Unit } from "../store.ts";
import type { RbcInput } from "./input.ts";

/** A value that has passed the checks that need nothing else. */
export interface BroadcastValue {
  /** Whether all that it builds on is there. */
  context(): "present" | "missing" | "invalid";
  /** The slow checks, if it has any. They need its context. */
  readonly validate: (() => Promise<boolean>) | undefined;
  output(delivery: Delivery): void;
}

export function maxValueBytes({ protocol }: Committee, { kind }: Instance): number {
  return kind === "unit" ? maxUnitBytes(protocol) : MAX_ALERT_BYTES;
}

async function isValidInSetup(
  shared: RbcInput,
  setup: SetupDag<Unit>,
  unit: VerifiedUnit,
  parents: Unit[],
): Promise<boolean> {
  const { bls } = shared;
  const roster = rosterOf(shared.committee);
  const claims = unlessInvalid(() => setup.claimsOf(unit.header, parents, unit.payload));
  if (!claims || (claims.box && !await bls("isKeyBox", roster, claims.box))) return false;
  for (const { box, complaint } of claims.complaints ?? []) {
    if (!await bls("isJustComplaint", roster, box, unit.header.creator, complaint)) return false;
  }
  return true;
}

function unitValue(
  shared: RbcInput,
  { sender, slot }: Instance,
  unit: VerifiedUnit,
): BroadcastValue | undefined {
  const { committee, store, epoch, setup } = shared;
  const { header } = unit;
  if (header.epoch !== epoch || header.creator !== sender || header.round !== slot) {
    return undefined;
  }
  let parents: Unit[] = [];
  return {
    context(): "present" | "missing" | "invalid" {
      const found = resolveParents(committee, store.dag, header);
      // Without forks, other parents than these do not exist.
      if (found.type !== "resolved") return found.type === "missing" ? "missing" : "invalid";
      parents = found.parents;
      return "present";
    },
    validate: setup && (() => isValidInSetup(shared, setup, unit, parents)),
    output: (delivery) => shared.mail.post("builder", { type: "delivered", unit, delivery }),
  };
}

/** Whether an alert's proof is one against this forker in this epoch. */
function isAlertAgainst(shared: RbcInput, { proof }: Alert, forker: number): boolean {
  return isOfEpoch(shared, proof.first.header) &&
    unlessInvalid(() => verifyFork(shared.committee, proof)) === forker;
}

function alertValue(
  shared: RbcInput,
  { sender, slot }: Instance,
  bytes: Uint8Array,
): BroadcastValue | undefined {
  const alert = decode(alertCodec, bytes);
  if (!isAlertAgainst(shared, alert, slot)) return undefined;
  return {
    context: () => "present",
    validate: undefined,
    output: (delivery) =>
      shared.mail.post("alerts", { type: "delivered", sender, alert, delivery }),
  };
}

/** `undefined` if the value is not valid for the instance.  */
export function openValue(
  shared: RbcInput,
  instance: Instance,
  bytes: Uint8Array,
  source: "own" | "peer",
): BroadcastValue | undefined {
  return unlessInvalid(() => {
    if (instance.kind === "alert") return alertValue(shared, instance, bytes);
    const check = source === "own" ? trustUnit : verifyUnit;
    return unitValue(shared, instance, check(shared.committee, decode(unitCodec, bytes)));
  });
}
