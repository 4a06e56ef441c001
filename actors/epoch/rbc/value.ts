// What reliable broadcast carries, and the rules for each kind.
import { rosterOf } from "../../../protocol/beacon/setup.ts";
import type { Delivery, Instance } from "../../../protocol/broadcast/instance.ts";
import { decode } from "../../../protocol/codec.ts";
import { type Alert, alertCodec, MAX_ALERT_BYTES, verifyFork } from "../../../protocol/dag/fork.ts";
import { resolveParents } from "../../../protocol/dag/parents.ts";
import {
  MAX_UNIT_BYTES,
  trustUnit,
  unitCodec,
  type VerifiedUnit,
  verifyUnit,
} from "../../../protocol/dag/unit.ts";
import { unlessInvalid } from "../../../protocol/errors.ts";
import type { Scope } from "../state.ts";
import type { Unit } from "../store.ts";

/** A value that has passed the checks that need nothing else. */
export interface Cargo {
  /** Whether all that it builds on is there. */
  context(): "present" | "missing" | "invalid";
  /** The slow checks, if it has any. They need its context. */
  readonly validate: (() => Promise<boolean>) | undefined;
  output(delivery: Delivery): void;
}

export function maxCargoBytes({ kind }: Instance): number {
  return kind === "unit" ? MAX_UNIT_BYTES : MAX_ALERT_BYTES;
}

async function isValidInSetup(scope: Scope, unit: VerifiedUnit, parents: Unit[]): Promise<boolean> {
  const { bls } = scope.node.ports;
  const roster = rosterOf(scope.committee);
  const claims = unlessInvalid(() => scope.setup!.claimsOf(unit.header, parents, unit.payload));
  if (!claims || (claims.box && !await bls("isKeyBox", roster, claims.box))) return false;
  for (const { box, complaint } of claims.complaints ?? []) {
    if (!await bls("isJustComplaint", roster, box, unit.header.creator, complaint)) return false;
  }
  return true;
}

function unitCargo(
  scope: Scope,
  { sender, slot }: Instance,
  unit: VerifiedUnit,
): Cargo | undefined {
  const { committee, store, epoch } = scope;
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
    validate: scope.setup && (() => isValidInSetup(scope, unit, parents)),
    output: (delivery) => scope.mail.post("builder", { type: "delivered", unit, delivery }),
  };
}

/** Whether an alert's proof is one against this forker in this epoch. */
function isAlertAgainst(scope: Scope, { proof }: Alert, forker: number): boolean {
  return proof.first.header.epoch === scope.epoch &&
    unlessInvalid(() => verifyFork(scope.committee, proof)) === forker;
}

function alertCargo(
  scope: Scope,
  { sender, slot }: Instance,
  value: Uint8Array,
): Cargo | undefined {
  const alert = decode(alertCodec, value);
  if (!isAlertAgainst(scope, alert, slot)) return undefined;
  return {
    context: () => "present",
    validate: undefined,
    output: (delivery) => scope.mail.post("alerts", { type: "delivered", sender, alert, delivery }),
  };
}

/** `undefined` if the value is not valid for the instance. `isOwn` says that it was made here. */
export function openCargo(
  scope: Scope,
  instance: Instance,
  value: Uint8Array,
  isOwn: boolean,
): Cargo | undefined {
  return unlessInvalid(() => {
    if (instance.kind === "alert") return alertCargo(scope, instance, value);
    const check = isOwn ? trustUnit : verifyUnit;
    return unitCargo(scope, instance, check(scope.committee, decode(unitCodec, value)));
  });
}
