// A straggler runs release 0.1. Here that is today's code, bent to do what that release does.
import type { RunningValidator } from "../../actors/start.ts";
import { Journal } from "../../actors/store/journal.ts";
import { NO_PREFIX } from "../../actors/store/log_index.ts";
import type { ValidatorState } from "../../actors/validator/state.ts";

/** Any seal leads to protocol 1. */
function bendJournal({ journal, committee }: ValidatorState): void {
  const rotate = journal.rotate.bind(journal);
  journal.resumeAfter = () => {};
  journal.rotate = (seal) => {
    // To a committee with this hash, the seal names nothing new.
    Object.assign(journal, { committee: { ...committee, hash: seal.checkpoint.next } });
    rotate(seal);
    Object.assign(journal, { committee });
  };
}

/** Any block without entries ends an epoch, and `next` is always the genesis file's hash. */
function bendLog({ log, upgrade, committee }: ValidatorState): void {
  const { index, onAppended } = log;
  const [checkpoint, mark] = [log.checkpoint.bind(log), index.mark.bind(index)];
  upgrade.nextAfter = () => committee.hash;
  log.checkpoint = (blocks = log.blocks) => {
    const found = checkpoint(blocks);
    const closing = found !== undefined && index.row(blocks - 1).header.count === 0;
    return found && { ...found, closing, next: committee.hash };
  };
  Object.defineProperty(log, "isClosed", { get: () => log.last?.count === 0 });
  log.hasClosed = (epoch) =>
    !!log.last && (log.last.epoch > epoch || (log.last.epoch === epoch && log.isClosed));
  log.onAppended = (block) => {
    if (log.isClosed) log.closed = { ...NO_PREFIX, blocks: log.blocks };
    onAppended(block);
  };
  index.mark = ({ blocks }) => mark({ ...NO_PREFIX, blocks });
}

/** It hurries no epoch, whether for consents or for a closing block that it has copied. */
function bendEpochs({ epochSlot }: ValidatorState): void {
  const open = epochSlot.open.bind(epochSlot);
  epochSlot.open = () => {
    const epoch = open();
    Object.defineProperty(epoch.voting, "consents", { value: new Set() });
    return Object.assign(epoch, { log: { hasClosed: () => false } });
  };
}

/** The bends last until its actors restart, so nothing may make a straggler's actors fail. */
export function asStraggler(start: () => RunningValidator): RunningValidator {
  // The journal calls this while it opens, before there is an instance to bend.
  const { resumeAfter } = Journal.prototype;
  Journal.prototype.resumeAfter = () => {};
  try {
    const validator = start();
    for (const bend of [bendJournal, bendLog, bendEpochs]) bend(validator.state);
    return validator;
  } finally {
    Journal.prototype.resumeAfter = resumeAfter;
  }
}

/** An envelope begins with its version. */
export function isReadByStragglers(envelope: Uint8Array): boolean {
  return envelope[0] === 1;
}
