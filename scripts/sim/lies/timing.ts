// Lies in what protocol 2 adds to a unit.
import { MAX_NOTES_BYTES } from "../../../protocol/committee.ts";
import { trustUnit } from "../../../protocol/dag/unit.ts";
import { MAX_TIME_MS } from "../../../protocol/time.ts";
import type { Lie } from "../forgery.ts";

const HOUR_MS = 3_600_000;

/** Its clock shows 0, the last moment there is, or anything between, and keeps jumping. */
export const wildClock: Lie = (forger) => {
  const { world: { random }, machine } = forger;
  const jump = (): void => {
    machine.skewMs = random.pick([-MAX_TIME_MS, MAX_TIME_MS, random.between(-HOUR_MS, HOUR_MS)]);
  };
  jump();
  forger.every(random.pick([10, 300]), jump);
};

/** To its clock no parents look old, so it builds heads with entries on those from before a pause. */
export const oldParents: Lie = (forger) => {
  const { machine } = forger;
  machine.skewMs = -HOUR_MS;
  forger.every(1200, () => {
    if (forger.resting || machine.validator?.state.pool.count !== 0) return;
    machine.validator.submit({ payload: forger.filler(1, 0) }).catch(() => {});
  });
};

/** Its units carry random bytes as notes, from none at all up to the limit. */
export const junkNotes: Lie = (forger) => {
  const { world, machine } = forger;
  const { random } = world;
  world.onStart.push((started, { state: { epochSlot } }) => {
    if (started !== machine) return;
    const open = epochSlot.open.bind(epochSlot);
    epochSlot.open = () => {
      const epoch = open();
      const { admission, committee } = epoch;
      const admitOwn = admission.admitOwn.bind(admission);
      if (committee.protocol === 1) return epoch;
      admission.admitOwn = (unit, parents) => {
        const notes = random.bytes(random.weighted([[0, 2], [100, 17], [MAX_NOTES_BYTES, 1]]));
        const noted = forger.altered({ ...unit, notes }, {
          notesDigest: committee.crypto.hash([notes]),
        });
        // In place, as the creator goes on to send this very object.
        return admitOwn(Object.assign(unit, trustUnit(committee, noted)), parents);
      };
      return epoch;
    };
  });
};
