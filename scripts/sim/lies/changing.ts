// Lies in a change of committee: a dealer's, a new member's, and about notes.
import type { KeyBox, Roster } from "../../../protocol/beacon/key_box.ts";
import { range, toHex } from "../../../protocol/bytes.ts";
import {
  boxesHash,
  type Note,
  type NoteBody,
  notesCodec,
  signNote,
} from "../../../protocol/change/note.ts";
import { approvalOf, proposeChange } from "../../../protocol/change/proposal.ts";
import { encode } from "../../../protocol/codec.ts";
import { type Forger, type Lie, messagesIn } from "../forgery.ts";

/** More than a peer's budget for notes lets through at once. */
const FLOOD_NOTES = 150;

function flipped(bytes: Uint8Array): Uint8Array {
  return bytes.with(-1, bytes.at(-1)! ^ 1);
}

function spoilt(box: KeyBox, isVictim: (rank: number) => boolean): KeyBox {
  const ciphertexts = box.ciphertexts.map((it, rank) => isVictim(rank) ? flipped(it) : it);
  return { ...box, ciphertexts };
}

/** `deal` is the honest code, for any share. Its box in setup stays as it is. */
function dealOtherwise(
  { machine }: Forger,
  lie: (deal: (share: Uint8Array) => KeyBox, share: Uint8Array, roster: Roster) => KeyBox,
): void {
  const { dealKeyBox } = machine.bls;
  machine.bls = {
    ...machine.bls,
    dealKeyBox: (roster, dealer, seed, share) =>
      share
        ? lie((it) => dealKeyBox(roster, dealer, seed, it), share, roster)
        : dealKeyBox(roster, dealer, seed),
  };
}

function noteOf({ world, signer }: Forger, body: NoteBody): Note {
  return signNote(world.committee, signer, body);
}

function tellAll(forger: Forger, note: Note): void {
  for (const to of forger.world.machines) forger.say(to, { type: "note", note });
}

/** Mostly for no more than f′, so that its box can still be certified. */
export const spoilsKeys: Lie = (forger) => {
  const { random } = forger.world;
  dealOtherwise(forger, (deal, share, { f, encryptionKeys: { length } }) => {
    const victims = random.shuffled(range(length)).slice(0, random.pick([1, f, f, f, f + 1]));
    return spoilt(deal(share), (rank) => victims.includes(rank));
  });
};

/** A flawless sharing of something else than its share. */
export const wrongConstant: Lie = (forger) =>
  dealOtherwise(forger, (deal, share) => deal(flipped(share)));

export const malformedBox: Lie = (forger) => {
  const { random } = forger.world;
  dealOtherwise(forger, (deal, share) => {
    const box = deal(share);
    const { commitment, ciphertexts, ephemeralKey, possession, dealer } = box;
    return {
      ...box,
      ...random.pick<Partial<KeyBox>>([
        { possession: flipped(possession) },
        { ephemeralKey: random.bytes(ephemeralKey.length) },
        { commitment: commitment.with(-1, random.bytes(commitment[0]!.length)) },
        { commitment: [...commitment, commitment[0]!] },
        { ciphertexts: ciphertexts.slice(1) },
        { dealer: dealer ^ 1 },
      ]),
    };
  });
  // Its own pool would refuse some of these.
  forger.onStart(({ notePool }) => {
    const add = notePool.add.bind(notePool);
    notePool.add = (note, isOwn) => (isOwn && tellAll(forger, note), add(note, isOwn));
  });
};

/** Half of its peers get another box, in which one key is bad. */
export const twoBoxes: Lie = (forger) =>
  forger.rewrite((message, to) => {
    const body = message.type === "note" && message.note.body;
    if (!body || body.type !== "box" || to.index % 2 === 0) return [message];
    const box = spoilt(body.box, (rank) => rank === 0);
    return [{ type: "note", note: noteOf(forger, { ...body, box }) }];
  });

export const dealsNothing: Lie = (forger) =>
  forger.onStart(({ keyring }) => void (keyring.dealShare = () => new Promise(() => {})));

export const acknowledgesNothing: Lie = ({ machine }) =>
  void (machine.bls = { ...machine.bls, isGoodResharing: () => false });

/** At once and unchecked, member or not. Some name other boxes, or one dealer twice. */
export const acknowledgesAll: Lie = (forger) => {
  const { world: { random, committee }, machine } = forger;
  let said = "";
  forger.every(5, () => {
    const { hash: change, boxes = [] } = machine.validator?.state.log.standing.underway ?? {};
    if (!change || boxes.length === 0 || said === `${change} ${boxes.length}`) return;
    said = `${change} ${boxes.length}`;
    for (const named of [[...boxes, ...boxes], boxes]) {
      const dealers = named.map(({ dealer }) => dealer);
      const hashes = [toHex(random.bytes(32)), boxesHash(committee, named.map(({ box }) => box))];
      for (const boxes of hashes) {
        tellAll(forger, noteOf(forger, { type: "acknowledgement", change, dealers, boxes }));
      }
    }
  });
};

/** It complains of boxes in which its key is good, with a true proof of the shared point. */
export const falseComplaints: Lie = (forger) => {
  const { world: { random, bls, machines }, machine } = forger;
  const done = new Set<number>();
  forger.every(100, () => {
    const keyring = machine.validator?.state.keyring;
    const { sharing, committee } = keyring?.coinKeys ?? {};
    const me = committee && keyring?.recipientAmong(committee.numbers);
    if (!sharing || !me || done.has(committee.ordinal)) return;
    done.add(committee.ordinal);
    const boxes = sharing.boxes.map((box) => spoilt(box, () => true));
    const { complaints } = bls.openSharing({ ...sharing, boxes }, me);
    for (const to of machines) {
      const messages = random.shuffled(complaints)
        .map((it) => ({ type: "complaint", ordinal: committee.ordinal, ...it } as const));
      forger.say(to, ...messages);
    }
  });
};

/** It is the first to answer each complaint, with a false key. */
export const falseBoxKeys: Lie = (forger) => {
  const { world } = forger;
  world.onPublish.push((from, envelope) => {
    for (const message of messagesIn(envelope)) {
      if (message.type !== "complaint") continue;
      const key = flipped(new Uint8Array(32));
      forger.say(from, { type: "boxKey", ordinal: message.ordinal, dealer: message.dealer, key });
    }
  });
};

/** All notes that it has ever seen, in messages and in its units: as they were, stripped or altered. */
export const replaysNotes: Lie = (forger) => {
  const { world, machine } = forger;
  const { random } = world;
  const seen = new Map<string, Note>();
  world.onPublish.push((_, envelope) => {
    for (const message of messagesIn(envelope)) {
      if (message.type === "note") seen.set(toHex(message.note.signature), message.note);
    }
  });
  const some = (): Note[] => {
    const all = [...seen.values()];
    const change = random.pick(all.filter((it) => it.change))?.change;
    return [...all.slice(-2), ...random.shuffled(all).slice(0, 4)].map((note) =>
      random.weighted([
        [note, 6],
        [{ ...note, change: undefined }, 4],
        [{ ...note, change }, 1],
        [{ ...note, author: random.pick(machine.committee.numbers) }, 1],
      ])
    );
  };
  forger.onStart(({ notePool }) => {
    const take = notePool.take.bind(notePool);
    notePool.take = (...slot) => random.chance(0.5) ? take(...slot) : encode(notesCodec, some());
  });
  forger.every(100, () => {
    const notes = some().map((note) => ({ type: "note", note } as const));
    if (notes.length > 0) forger.say(random.pick(world.machines), ...notes);
  });
};

/** An approval of a committee of its own alone, or else a cancellation. */
function objection(forger: Forger, epochRounds: number): Note | undefined {
  const { world: { clock }, machine, signer } = forger;
  const { committee, log: { standing } = {} } = machine.validator?.state ?? {};
  if (!committee || !standing) return undefined;
  if (standing.underway) {
    return noteOf(forger, { type: "cancellation", change: standing.underway.hash });
  }
  const removed = committee.numbers.filter((it) => it !== machine.index);
  const change = proposeChange(committee, standing.begun, { removed, epochRounds });
  return approvalOf(committee, standing, signer, change, clock.nowMs() + epochRounds);
}

/** Each peer gets its approval of another change. */
export const conflictingApprovals: Lie = (forger) => {
  let volleys = 12;
  forger.every(forger.world.random.pick([15, 150]), () => {
    if (forger.resting || volleys-- <= 0) return;
    for (const to of forger.world.machines) {
      const note = objection(forger, 1 + to.index);
      if (note) forger.say(to, { type: "note", note });
    }
  });
};

/** Ever newer approvals of its own, and the same in the names of others. */
export const noteFlood: Lie = (forger) => {
  const { random, machines } = forger.world;
  let volleys = 4;
  forger.every(random.pick([20, 400]), () => {
    if (forger.resting || volleys-- <= 0) return;
    const notes = range(FLOOD_NOTES).flatMap((i) => objection(forger, 1 + i) ?? [])
      .map((note) => random.chance(0.2) ? { ...note, author: random.below(70) } : note);
    forger.say(random.pick(machines), ...notes.map((note) => ({ type: "note", note } as const)));
  });
};
