// Reads what JetStream delivers. The client's own header parser throws on names that any publisher
// can send, which would end the connection's read loop; it is also slow.
import type { Msg } from "@nats-io/nats-core";
import { NO_BYTES, utf8 } from "../../protocol/bytes.ts";
import { KEY_HEADER, MESSAGE_ID_HEADER } from "./names.ts";

const [TAB, LF, CR, SPACE, DOT, ZERO] = [9, 10, 13, 32, 46, 48];
const ACK_PREFIX = utf8("$JS.ACK.");
const KEY = headerName(KEY_HEADER);
const MESSAGE_ID = headerName(MESSAGE_ID_HEADER);
const STALLED = headerName("Nats-Consumer-Stalled");
const decoder = new TextDecoder();

/** The client keeps a message's undecoded parts in these fields. */
interface RawMsg {
  readonly _msg: { readonly hdr: number; readonly reply?: Uint8Array };
  readonly _rdata: Uint8Array;
}

/** Where a stored message stands, as its reply subject tells. */
export interface StreamPlace {
  readonly streamSequence: number;
  readonly consumerSequence: number;
  readonly storedMs: number;
  /** The digits of the time at which it was stored, in nanoseconds. */
  readonly stamp: Uint8Array;
}

function headerName(name: string): Uint8Array {
  return utf8(`${name.toLowerCase()}:`);
}

function headerBlockOf(message: Msg): Uint8Array {
  const { _msg, _rdata } = message as unknown as RawMsg;
  return _msg.hdr > 0 ? _rdata.subarray(0, _msg.hdr) : NO_BYTES;
}

/** The first value that is not empty. Clients differ in how they capitalise names. */
function headerValue(block: Uint8Array, name: Uint8Array): Uint8Array | undefined {
  for (let at = block.indexOf(LF) + 1; at > 0; at = block.indexOf(LF, at) + 1) {
    let same = 0;
    while (same < name.length && lowerCase(block[at + same] ?? 0) === name[same]) same++;
    if (same < name.length) continue;
    let start = at + same;
    let end = block.indexOf(LF, start);
    while (start < end && isBlank(block[start]!)) start++;
    while (start < end && isBlank(block[end - 1]!)) end--;
    if (start < end) return block.subarray(start, end);
  }
  return undefined;
}

function lowerCase(byte: number): number {
  return byte >= 65 && byte <= 90 ? byte + 32 : byte;
}

function isBlank(byte: number): boolean {
  return byte === SPACE || byte === TAB || byte === CR;
}

function numberAt(digits: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let i = start; i < end; i++) value = 10 * value + (digits[i]! - ZERO);
  return value;
}

/** Whether it has neither a body nor headers. */
export function isEmpty(message: Msg): boolean {
  return (message as unknown as RawMsg)._rdata.length === 0;
}

/** The key that the publisher chose, if it did. */
export function publishedKeyOf(message: Msg): Uint8Array | undefined {
  const block = headerBlockOf(message);
  return headerValue(block, KEY) ?? headerValue(block, MESSAGE_ID);
}

const dots = new Int32Array(12);

/** `undefined` for the server's own messages: statuses, heartbeats and flow control. */
export function placeOf(message: Msg): StreamPlace | undefined {
  const reply = (message as unknown as RawMsg)._msg.reply ?? NO_BYTES;
  for (let i = 0; i < ACK_PREFIX.length; i++) if (reply[i] !== ACK_PREFIX[i]) return undefined;
  let count = 0;
  for (let i = 0; i < reply.length && count < dots.length; i++) {
    if (reply[i] === DOT) dots[count++] = i;
  }
  if (count < 8) return undefined;
  // $JS.ACK.[domain.account.]stream.consumer.deliveries.sequence.consumerSequence.stamp.pending
  const at = count === 8 ? 4 : 6;
  return {
    streamSequence: numberAt(reply, dots[at]! + 1, dots[at + 1]!),
    consumerSequence: numberAt(reply, dots[at + 1]! + 1, dots[at + 2]!),
    storedMs: numberAt(reply, dots[at + 2]! + 1, dots[at + 3]! - 6),
    stamp: reply.subarray(dots[at + 2]! + 1, dots[at + 3]),
  };
}

/** A server message's status, such as `408 Request Timeout`. */
export function statusOf(message: Msg): string {
  return /^NATS\/1\.0 ([^\r]*)/.exec(decoder.decode(headerBlockOf(message)))?.[1] ?? "";
}

/** The subject on which a push consumer waits to hear that it may go on, if it does. */
export function flowControlOf(message: Msg): string | undefined {
  const subject = message.reply || decoder.decode(headerValue(headerBlockOf(message), STALLED));
  return /^\$JS\.FC\.\S+$/.test(subject) ? subject : undefined;
}
