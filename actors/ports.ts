// All that a validator needs from the world. The host, the browser and the simulator each supply it.
import type { BlsFunctions } from "../protocol/beacon/bls.ts";
import { KiB } from "../protocol/bytes.ts";

/** The longest message that a validator publishes or accepts. */
export const MAX_ENVELOPE_BYTES: number = 900 * KiB;

export interface BusListener {
  /** The server that holds this validator's outbox can be reached. */
  up(): void;
  down(reason: string): void;
  /** A message found in validator `outbox`'s outbox. That proves nothing about who wrote it. */
  message(outbox: number, bytes: Uint8Array): void;
}

/** An open link. It knows validators by their numbers, and may lose, repeat, delay and reorder messages. */
export interface BusLink {
  /** Publishes to this validator's outbox, for one peer or for all others. It never throws. */
  publish(to: number | "all", bytes: Uint8Array): void;
  close(): void;
}

/** Something that has kept failing on the bus, although the server can be reached. */
export interface BusFault {
  /** With `intake`, publishers' transactions do not reach this validator, and it is `stalled`. */
  readonly part: "intake" | "feed";
  readonly cause: string;
}

export interface Bus {
  /** Connects, and goes on reconnecting until it is closed. */
  open(listener: BusListener): BusLink;
  faults?(): readonly BusFault[];
  /** For a validator that has left: its queues refuse publishers, and all in them is ordered. */
  isDrained?(): boolean;
}

/**
 * A flat folder of files. A crash may lose any part of what was not flushed. A file that does not
 * exist has size 0, and writing creates it. Any method may throw, which stops the validator.
 */
export interface Disk {
  list(): string[];
  size(name: string): number;
  /** Gives fewer bytes than asked only at the end of the file. */
  read(name: string, offset: number, length: number): Uint8Array;
  append(name: string, parts: readonly Uint8Array[]): void;
  overwrite(name: string, offset: number, bytes: Uint8Array): void;
  truncate(name: string, size: number): void;
  /** Makes the file's content durable, and its name too. */
  flush(name: string): void;
  /** Sets the whole content atomically and durably. */
  replace(name: string, bytes: Uint8Array): void;
  remove(name: string): void;
}

export interface Clock {
  /** Unix time. The timed beacon's secrecy and the log's time depend on it, and safety does not. */
  nowMs(): number;
  /** Time from any origin, which never steps back. */
  elapsedMs(): number;
  setTimeout(callback: () => void, delayMs: number): unknown;
  clearTimeout(timer: unknown): void;
  /** Calls back as soon as the input that is already waiting has been read. */
  defer(callback: () => void): void;
}

/** Runs slow cryptography away from the actors. */
export type Bls = <K extends keyof BlsFunctions>(
  name: K,
  ...args: Parameters<BlsFunctions[K]>
) => Promise<ReturnType<BlsFunctions[K]>>;

export type LogLevel = "debug" | "info" | "warn" | "error";
export type LogFields = Readonly<Record<string, string | number | boolean | undefined>>;
/** `message` is the program's own text. Whatever comes from outside goes in `fields`. */
export type Logger = (level: LogLevel, message: string, fields?: LogFields) => void;

/** What a validator's home keeps outside its data, where it outlives a lost disk. */
export interface Consent {
  /** Whether the operator consents to protocol 2. That may come at any time, and is for good. */
  isGiven(): boolean;
  /** Makes the first release refuse the home, durably. Giving consent has done so already. */
  leaveFirstRelease(): void;
}

export interface Space {
  readonly freeBytes: number;
  readonly totalBytes: number;
}

export interface Ports {
  readonly bus: Bus;
  readonly disk: Disk;
  /** Of the volume that holds the disk, where that can be told. It never throws. */
  readonly space?: () => Space | undefined;
  readonly clock: Clock;
  /** For ordering and setup. */
  readonly bls: Bls;
  /** For tosses, openings and the timed beacon: a lane of its own, so that users cannot starve ordering. */
  readonly serviceBls: Bls;
  /** Secret random bytes. */
  readonly random: (length: number) => Uint8Array;
  readonly logger: Logger;
}
