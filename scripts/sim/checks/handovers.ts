// When a committee changes, and to what. The rule is stated again here, so that a changed one shows.
import type { OrderedBatch } from "../../../actors/events.ts";
import type { ValidatorState } from "../../../actors/validator/state.ts";
import { type Hash, ZERO_HASH } from "../../../protocol/bytes.ts";
import { type Change, changeHash } from "../../../protocol/change/change.ts";
import { isNoteOf, type Note } from "../../../protocol/change/note.ts";
import { type Standing, standingHash } from "../../../protocol/change/standing.ts";
import type { Term, TermMember } from "../../../protocol/committee.ts";
import type { OpenBlock } from "../../../protocol/log/block.ts";
import { entrylessBodyOf } from "../../../protocol/log/entryless.ts";
import { termHash, upgradedTerm } from "../../../protocol/term.ts";
import type { Machine, World } from "../world.ts";

interface Begun {
  readonly change: Change;
  readonly hash: Hash;
  readonly members: readonly TermMember[];
  /** For each dealer with a box, those who have acknowledged it. */
  readonly boxes: Map<number, Set<number>>;
  readonly cancellers: Set<number>;
}

/** What a log's notes come to. */
interface Course {
  term: Term | undefined;
  changes: number;
  numbers: number;
  readonly slots: Map<number, { sequence: number; change: Hash | undefined }>;
  begun: Begun | undefined;
  /** The epoch and round of the batch with which f+1 boxes have q′ acknowledgements. */
  decidedIn: string | undefined;
}

function faultsOf({ length }: readonly unknown[]): number {
  return Math.ceil(length / 3) - 1;
}

function quorumOf(members: readonly unknown[]): number {
  return members.length - faultsOf(members);
}

function isEnough({ boxes, members }: Begun, term: Term): boolean {
  const certified = [...boxes.values()].filter(({ size }) => size >= quorumOf(members));
  return certified.length > faultsOf(term.members);
}

/** Follows the notes of every honest log. */
export class Handovers {
  /** After each block, by its hash. So blocks that are lost with their disks need no forgetting. */
  readonly #courses = new Map<Hash, Course>();
  readonly #standings = new Map<Hash, Hash>();
  readonly #successors = new Map<number, Set<Term>>();
  /** What the first voter to order each batch found in it. */
  readonly #batches = new Map<string, string>();
  readonly #fresh = new Map<Machine, OrderedBatch[]>();

  constructor(readonly world: World, readonly fail: (message: string) => void) {
    this.#courses.set(ZERO_HASH, {
      term: undefined,
      changes: 0,
      numbers: world.committee.size,
      slots: new Map(),
      begun: undefined,
      decidedIn: undefined,
    });
  }

  /** The term that follows an epoch of protocol 2. Only lost disks can make that several. */
  successorsOf(epoch: number): Term[] {
    return [...this.#successors.get(epoch) ?? []];
  }

  forgetBatches(): void {
    this.#batches.clear();
  }

  /** For each new state of an honest validator. */
  follow(machine: Machine, { log, ledger }: ValidatorState): void {
    const [onAppended, append] = [log.onAppended, ledger.append.bind(ledger)];
    log.onAppended = (block) => {
      this.#take(block);
      if (block.header.count === 0 && !machine.straggles) this.#compare(block, log.standing);
      onAppended(block);
    };
    const fresh: OrderedBatch[] = [];
    this.#fresh.set(machine, fresh);
    ledger.append = (batch) => (fresh.push(batch), append(batch));
  }

  /** After a burst. Until its flush, a batch may rest on own units that a crash takes. */
  check(machine: Machine): void {
    for (const batch of this.#fresh.get(machine)?.splice(0) ?? []) {
      const key = `${batch.protocol} ${batch.epoch} ${batch.round}`;
      const found = `${batch.notes.length} notes${batch.closing ? " and the epoch's end" : ""}`;
      const known = this.#batches.get(key) ?? found;
      if (batch.protocol > 1 && known !== found) {
        this.fail(`validator ${machine.index} finds ${found} in a batch with ${known}`);
      }
      this.#batches.set(key, found);
    }
  }

  #take(block: OpenBlock): void {
    const { hash, header: { previous, epoch, round, height } } = block;
    let course = this.#courses.get(previous);
    if (!course || this.#courses.has(hash)) return;
    const body = entrylessBodyOf(block);
    const isEnd = body?.type === "closing" && course.decidedIn?.startsWith(`${epoch} `);
    if (course.decidedIn && course.decidedIn !== `${epoch} ${round}` && !isEnd) {
      this.fail(`block ${height} follows the batch that decides a change`);
    }
    if (body) {
      course = { ...course, term: course.term ?? upgradedTerm(this.world.committee, epoch) };
    }
    if (body?.type === "batch" && body.notes.length > 0) {
      course = { ...structuredClone({ ...course, term: undefined }), term: course.term };
      for (const note of body.notes) {
        if (!this.#count(course, note)) {
          this.fail(
            `block ${height} holds a ${note.body.type} of ${note.author} that cannot count`,
          );
        }
        if (course.begun && isEnough(course.begun, course.term!)) {
          course.decidedIn = `${epoch} ${round}`;
        }
      }
    } else if (body?.type === "closing") {
      if (course.decidedIn) this.#handOver(course, epoch, body.timeMs);
      this.#successors.set(epoch, new Set([...this.successorsOf(epoch), course.term!]));
    }
    this.#courses.set(hash, course);
  }

  /** Gives whether the note counts. */
  #count(course: Course, note: Note): boolean {
    const { begun, term } = course;
    const { author, body } = note;
    const { members = [] } = (body.type === "acknowledgement" ? begun : term) ?? {};
    const key = members.find(({ number }) => number === author)?.signingKey;
    if (course.decidedIn || !key || !isNoteOf(this.world.committee, key, note)) return false;
    if (body.type === "approval") {
      const last = course.slots.get(author)?.sequence ?? -1;
      if (begun || body.begun !== course.changes || body.sequence <= last) return false;
      course.slots.set(author, body);
      const alike = [...course.slots.values()].filter(({ change }) => change === body.change);
      return !body.change || alike.length < quorumOf(members) ||
        this.#begin(course, body.change, note.change);
    }
    if (begun?.hash !== body.change) return false;
    if (body.type === "box") {
      return !begun.boxes.has(author) && !!begun.boxes.set(author, new Set());
    }
    if (body.type === "acknowledgement") {
      return body.dealers.every((dealer) => begun.boxes.get(dealer)?.add(author));
    }
    if (begun.cancellers.add(author).size >= quorumOf(members)) course.begun = undefined;
    return true;
  }

  #begin(course: Course, hash: Hash, change: Change | undefined): boolean {
    const term = course.term!;
    if (!change || changeHash(this.world.committee, change) !== hash) return false;
    if (change.begun !== course.changes++ || change.ordinal !== term.ordinal) return false;
    const kept = term.members.filter(({ number }) => change.kept.includes(number));
    const members = [
      ...kept.map((member) => ({ ...member, contact: undefined })),
      ...change.added.map(({ signingKey, encryptionKey, ...contact }) => (
        { number: course.numbers++, signingKey, encryptionKey, contact }
      )),
    ];
    course.slots.clear();
    course.begun = { change, hash, members, boxes: new Map(), cancellers: new Set() };
    return true;
  }

  #handOver(course: Course, epoch: number, timeMs: number | undefined): void {
    const { members, change: { mode, epochRounds, epochBytes } } = course.begun!;
    course.term = {
      previous: termHash(this.world.committee, course.term),
      ordinal: course.term!.ordinal + 1,
      firstEpoch: epoch + 1,
      timeMs,
      protocol: 2,
      members,
      epochRounds,
      epochBytes,
      mode,
    };
    course.begun = course.decidedIn = undefined;
  }

  #compare({ hash, header: { height } }: OpenBlock, standing: Standing): void {
    const { committee } = this.world;
    const course = this.#courses.get(hash);
    if (!course?.term) return;
    if (
      standing.begun !== course.changes || standing.nextNumber !== course.numbers ||
      standing.underway?.hash !== course.begun?.hash ||
      termHash(committee, standing.term) !== termHash(committee, course.term)
    ) this.fail(`the standing state after block ${height} is not what the notes come to`);
    if (standing.notedEpoch === undefined) return;
    const own = standingHash(committee, standing);
    if ((this.#standings.get(hash) ?? own) !== own) {
      this.fail(`the standing states differ after block ${height}`);
    }
    this.#standings.set(hash, own);
  }
}
