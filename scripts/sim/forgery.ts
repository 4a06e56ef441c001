// A liar's tools: it holds its own key, so it can say anything in its own name.
import type { ValidatorState } from "../../actors/validator/state.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { openPayload, type UncheckedUnit, unitHash } from "../../protocol/dag/unit.ts";
import { unlessInvalid } from "../../protocol/errors.ts";
import { encodePayload, type Payload } from "../../protocol/log/transaction.ts";
import { type Signer, signerOf } from "../../protocol/signing.ts";
import {
  type EncodedMessage,
  encodeMessage,
  messagesOf,
  readEnvelope,
  sealEnvelope,
} from "../../protocol/wire/envelope.ts";
import type { EpochMessage, Message } from "../../protocol/wire/messages.ts";
import { NOTHING_SIGNED } from "../../protocol/wire/stamp.ts";
import type { Machine, World } from "./world.ts";

const decoded = new WeakMap<Uint8Array, Message[]>();

/** Unchecked. Garbage holds none. */
export function messagesIn(envelope: Uint8Array): Message[] {
  if (!decoded.has(envelope)) {
    decoded.set(envelope, unlessInvalid(() => messagesOf(readEnvelope(envelope))) ?? []);
  }
  return decoded.get(envelope)!;
}

export type Lie = (forger: Forger) => void;

export class Forger {
  readonly signer: Signer;
  /** Ends the lies that keep the log growing, so that a run can come to rest. */
  resting = false;
  #fillers = 0;

  constructor(readonly world: World, readonly machine: Machine) {
    machine.honest = false;
    this.signer = signerOf(world.committee, machine.index, machine.keys);
  }

  rankIn(epoch: number): number {
    return this.world.rankIn(epoch, this.machine);
  }

  /** Calls back at each start of its machine. */
  onStart(listener: (state: ValidatorState) => void): void {
    this.world.onStart.push((started, { state }) => started === this.machine && listener(state));
  }

  seal(body: readonly EncodedMessage[]): Uint8Array {
    const label = { recipient: undefined, stamp: NOTHING_SIGNED };
    return sealEnvelope(this.machine.committee, this.signer, label, body);
  }

  say(to: Machine, ...messages: Message[]): void {
    if (to.index === this.machine.index) return;
    this.world.inject(this.machine, to, this.seal(messages.map(encodeMessage)));
  }

  /** Passes all that the machine's honest code sends through a filter, after earlier filters. */
  rewrite(filter: (message: Message, to: Machine) => Message[]): void {
    const earlier = this.machine.tamper;
    this.machine.tamper = (to, envelope) =>
      (earlier?.(to, envelope) ?? [envelope]).flatMap((bytes) => {
        const messages = messagesIn(bytes).flatMap((message) => filter(message, to));
        return messages.length > 0 ? [this.seal(messages.map(encodeMessage))] : [];
      });
  }

  rewriteInEpoch(
    filter: (message: EpochMessage, to: Machine, epoch: number) => EpochMessage[],
  ): void {
    this.rewrite((outer, to) =>
      outer.type === "epoch"
        ? filter(outer.message, to, outer.epoch).map((message) => ({ ...outer, message }))
        : [outer]
    );
  }

  /** The same unit with other contents, signed again. */
  altered(
    unit: UncheckedUnit,
    changes: Partial<UncheckedUnit["header"]>,
    payload = unit.payload,
  ): UncheckedUnit {
    const { committee } = this.world;
    // An earlier lie may have spoilt the payload that it has.
    const { payloadDigest } = payload === unit.payload
      ? unit.header
      : openPayload(committee, unit.header.epoch, payload);
    const header = { ...unit.header, ...changes, payloadDigest };
    const signature = this.signer.sign(unitHash(committee, header));
    return { header, payload, signature, ...header.notesDigest ? { notes: unit.notes } : {} };
  }

  /** A fork of one of its own units. Equal numbers give equal variants. */
  variant(unit: UncheckedUnit, number: number): UncheckedUnit {
    const { epoch, creator, round } = unit.header;
    const key = utf8(`fork ${epoch} ${creator} ${round} ${number}`);
    return this.altered(unit, {}, encodePayload([{ key, data: key }]).bytes);
  }

  /** A payload of transactions that nobody has seen. */
  filler(count: number, dataBytes: number): Payload {
    const data = new Uint8Array(dataBytes);
    const keys = range(count).map(() => utf8(`filler ${this.machine.index} ${this.#fillers++}`));
    return encodePayload(keys.map((key) => ({ key, data })));
  }

  /** Does something again and again, for as long as the world runs. */
  every(intervalMs: number, act: () => void): void {
    this.world.clock.setTimeout(() => {
      act();
      this.every(intervalMs, act);
    }, intervalMs);
  }
}
