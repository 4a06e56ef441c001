// The flags that name one transaction by its key and data.
import { base64 } from "@scure/base";
import { type Command, InvalidArgumentError, Option } from "commander";
import { readBytes } from "../../host/io/input.ts";
import type { Content, Entry } from "../../transport/client/api.ts";

export interface ContentFlags {
  readonly key?: string;
  readonly keyBase64?: Uint8Array;
  readonly data?: string;
  readonly binary?: string;
}

function fromBase64(text: string): Uint8Array {
  try {
    return base64.decode(text);
  } catch {
    throw new InvalidArgumentError("It must be base64.");
  }
}

export function withContent(command: Command): Command {
  return command
    .option("--key <text>", "the transaction's key; submit --key K gives its first the key K/1")
    .addOption(
      new Option("--key-base64 <key>", "its key, as submit and tail print it")
        .argParser(fromBase64).conflicts("key"),
    )
    .option("--data <text>", "the transaction")
    .addOption(new Option("--binary <file>", "a file that is the transaction").conflicts("data"));
}

/** `undefined` if none of the flags is given. */
export function contentOf(flags: ContentFlags): Content | undefined {
  const key = flags.key ?? flags.keyBase64;
  const data = flags.binary === undefined ? flags.data : readBytes(flags.binary);
  if (key !== undefined && data !== undefined) return { key, data };
  if (key === undefined && data === undefined) return undefined;
  throw new Error(CONTENT_HINT);
}

export const CONTENT_HINT =
  "a transaction is named by both its key (--key or --key-base64) and its data (--data or --binary)";

export function entryJson({ position, id, data, key, time }: Entry): string {
  return JSON.stringify({ position, id, data: data.toBase64(), key: key.toBase64(), time });
}
