// An operation as a transaction: one line of text, which any language can write.
//
//   aleph-operation/1 <application> <nonce> - <JSON>
//   aleph-operation/1 <application> <nonce> <author>.<since>.<signature> <JSON>
//
// A sealed one is that line, sealed under a transaction key that begins `aleph-operation/1 <application> `.
// The key is readable and the one-time signature covers it, so no replica opens another application's.
//
// Whether an entry is an operation follows from its bytes alone, so every replica skips the same.
import { bytesOfHash, equalBytes, fromHex, type Hash, toHex, utf8 } from "../../protocol/bytes.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { AlephError } from "../client/errors.ts";
import { secureRandom } from "../memory/web_ports.ts";
import { publicKeyOf } from "./authors.ts";
import { flawOf } from "./json_value.ts";

const FORMAT = "aleph-operation/1";
const FIELDS = /^([\w-]{1,64}) (?:-|([0-9a-f]{64})\.(0|[1-9]\d{0,14})\.([0-9a-f]{128})) /;
const NONCE_BYTES = 12;

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** An application on one network. */
export interface Scope {
  readonly committee: Hash;
  readonly name: string;
  /** Whether it takes sealed operations. */
  readonly sealed: boolean;
}

interface Authorship {
  readonly author: string;
  /** The first position at which it may be applied. */
  readonly since: number;
}

export interface ParsedOperation {
  /** It covers all but the signature, and not the transaction's key. */
  readonly digest: Hash;
  readonly value: unknown;
  /** The signature is yet to be verified. */
  readonly signed: (Authorship & { readonly signature: Uint8Array }) | undefined;
}

export function jsonOf(operation: unknown): string {
  const flaw = flawOf(operation);
  if (flaw) throw new AlephError("invalid", `an operation must be JSON, and ${flaw}`);
  return JSON.stringify(operation);
}

export class OperationFormat {
  readonly #prefix: Uint8Array;

  constructor(readonly crypto: Crypto, readonly scope: Scope) {
    this.#prefix = utf8(`${FORMAT} ${scope.name} `);
  }

  write(
    json: string,
    signing?: { secretKey: Uint8Array; since: number },
    sealed: boolean = false,
  ): { text: string; key: string | undefined; digest: Hash } {
    const nonce = toHex(secureRandom(NONCE_BYTES));
    const by = signing && { author: publicKeyOf(signing.secretKey), since: signing.since };
    const digest = this.#digest(nonce, by, json, sealed);
    const signature = signing && this.crypto.signer(signing.secretKey)(bytesOfHash(digest));
    const seal = by && signature ? `${by.author}.${by.since}.${toHex(signature)}` : "-";
    const head = `${FORMAT} ${this.scope.name} ${nonce}`;
    return { text: `${head} ${seal} ${json}`, key: sealed ? head : undefined, digest };
  }

  isSealedKey(key: Uint8Array): boolean {
    return equalBytes(key.subarray(0, this.#prefix.length), this.#prefix);
  }

  /** `undefined` for junk, and for what is another application's. */
  read(data: Uint8Array, sealed: boolean = false): ParsedOperation | undefined {
    const { length } = this.#prefix;
    if (!equalBytes(data.subarray(0, length), this.#prefix)) return undefined;
    let fields: RegExpExecArray | null, json: string, value: unknown;
    try {
      const text = decoder.decode(data.subarray(length));
      if (!(fields = FIELDS.exec(text))) return undefined;
      value = JSON.parse(json = text.slice(fields[0].length));
    } catch {
      return undefined;
    }
    if (flawOf(value)) return undefined;
    const [, nonce, author, since, signature] = fields;
    const signed = author === undefined
      ? undefined
      : { author, since: Number(since), signature: fromHex(signature!) };
    return { digest: this.#digest(nonce!, signed, json, sealed), value, signed };
  }

  isAuthentic({ digest, signed }: ParsedOperation): boolean {
    return !!signed &&
      this.crypto.verify(fromHex(signed.author), bytesOfHash(digest), signed.signature);
  }

  /**
   * With the network and the application, so that a signature holds nowhere else. And with its form, or a
   * stranger could seal an open operation, and so change what `apply` makes of it.
   */
  #digest(nonce: string, by: Authorship | undefined, json: string, sealed: boolean): Hash {
    const { committee, name } = this.scope;
    const authorship = by ? `${by.author}.${by.since}` : "-";
    return this.crypto.hash([
      utf8(
        `${sealed ? "sealed " : ""}${FORMAT} ${committee} ${name} ${nonce} ${authorship} ${json}`,
      ),
    ]);
  }
}
