// Canonical encodings: every value has one byte string, and decoding accepts no other.
import { type Hash, HASH_BYTES, utf8 } from "./bytes.ts";
import { Reader, Writer } from "./cursor.ts";
import { DecodeError, invariant } from "./errors.ts";

export interface Codec<T> {
  write(writer: Writer, value: T): void;
  read(reader: Reader): T;
}

export function encode<T>(codec: Codec<T>, value: T): Uint8Array {
  const writer = new Writer();
  codec.write(writer, value);
  return writer.finish();
}

export function decode<T>(codec: Codec<T>, bytes: Uint8Array): T {
  const reader = new Reader(bytes);
  const value = codec.read(reader);
  if (reader.remaining > 0) throw new DecodeError("bytes follow the end of the value");
  return value;
}

/** An integer from 0 to `max` in its shortest LEB128 form. */
export function uint(max: number = Number.MAX_SAFE_INTEGER): Codec<number> {
  return {
    write(writer, value): void {
      invariant(Number.isInteger(value) && value >= 0 && value <= max, "an integer is in range");
      for (; value >= 128; value = Math.floor(value / 128)) writer.byte(value % 128 | 128);
      writer.byte(value);
    },
    read(reader): number {
      let value = 0;
      for (let scale = 1; scale <= 2 ** 49; scale *= 128) {
        const byte = reader.byte();
        value += (byte & 127) * scale;
        if (value > max) break;
        if (byte >= 128) continue;
        if (byte === 0 && scale > 1) throw new DecodeError("an integer is padded");
        return value;
      }
      throw new DecodeError(`an integer is above its limit of ${max}`);
    },
  };
}

export const natural: Codec<number> = uint();
export const u32: Codec<number> = uint(2 ** 32 - 1);

/** The same encoding for another representation of the value. */
export function mapped<A, B>(codec: Codec<A>, from: (a: A) => B, to: (b: B) => A): Codec<B> {
  return {
    write: (writer, value) => codec.write(writer, to(value)),
    read: (reader) => from(codec.read(reader)),
  };
}

export const flag: Codec<boolean> = mapped(uint(1), Boolean, Number);

export function fixed(length: number): Codec<Uint8Array> {
  return {
    write(writer, value): void {
      invariant(value.length === length, "a fixed field has its length");
      writer.raw(value);
    },
    read: (reader) => reader.raw(length),
  };
}

export const hash: Codec<Hash> = {
  write(writer, value): void {
    invariant(value.length === 2 * HASH_BYTES, "a hash has its length");
    writer.hex(value);
  },
  read: (reader) => reader.hex(HASH_BYTES),
};

export function bytes(maxLength: number): Codec<Uint8Array> {
  const length = uint(maxLength);
  return {
    write(writer, value): void {
      length.write(writer, value.length);
      writer.raw(value);
    },
    read: (reader) => reader.raw(length.read(reader)),
  };
}

/**
 * Bytes that a hash beside them vouches for. An envelope carries them behind what it signs, which
 * spares hashing them twice. Anywhere else they are encoded as `bytes`.
 */
export function attachment(maxLength: number): Codec<Uint8Array> {
  const length = uint(maxLength);
  return {
    write(writer, value): void {
      length.write(writer, value.length);
      if (writer.attached) writer.attached.push(value);
      else writer.raw(value);
    },
    read: (reader) => (reader.attached ?? reader).raw(length.read(reader)),
  };
}

const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function text(maxBytes: number): Codec<string> {
  return mapped(bytes(maxBytes), (raw) => {
    try {
      return strictUtf8.decode(raw);
    } catch {
      throw new DecodeError("text is not UTF-8");
    }
  }, utf8);
}

/** One of a few strings, by its place among them. */
export function oneOf<const T extends string>(...names: T[]): Codec<T> {
  return mapped(uint(names.length - 1), (index) => names[index]!, (name) => names.indexOf(name));
}

export function list<T>(item: Codec<T>, maxLength: number): Codec<readonly T[]> {
  const length = uint(maxLength);
  return {
    write(writer, values): void {
      length.write(writer, values.length);
      for (const value of values) item.write(writer, value);
    },
    read(reader): T[] {
      const values: T[] = [];
      for (let left = length.read(reader); left > 0; left--) values.push(item.read(reader));
      return values;
    },
  };
}

export function optional<T>(codec: Codec<T>): Codec<T | undefined> {
  return {
    write(writer, value): void {
      flag.write(writer, value !== undefined);
      if (value !== undefined) codec.write(writer, value);
    },
    read: (reader) => flag.read(reader) ? codec.read(reader) : undefined,
  };
}

export type Fields<T> = { [K in keyof T]-?: Codec<T[K]> };

/** The fields in the order they are listed. */
export function struct<T>(fields: Fields<T>): Codec<T> {
  const names = Object.keys(fields) as (keyof T)[];
  return {
    write(writer, value): void {
      for (const name of names) fields[name].write(writer, value[name]);
    },
    read(reader): T {
      const value = {} as T;
      for (const name of names) value[name] = fields[name].read(reader);
      return value;
    },
  };
}

type Variants<T extends { type: string }> = {
  [K in T["type"]]: Fields<Omit<Extract<T, { type: K }>, "type">>;
};

/** A tag, then that variant's fields. Tags are places in the list, so a new variant needs a new version. */
export function union<T extends { type: string }>(variants: Variants<T>): Codec<T> {
  const tag = oneOf(...Object.keys(variants));
  const bodies = new Map(
    Object.entries(variants).map(([type, fields]) => [type, struct<object>(fields as object)]),
  );
  return {
    write(writer, value): void {
      tag.write(writer, value.type);
      bodies.get(value.type)!.write(writer, value);
    },
    read(reader): T {
      const type = tag.read(reader);
      return Object.assign(bodies.get(type)!.read(reader), { type }) as T;
    },
  };
}

/** An encoding from another version of its format. */
export class VersionError extends DecodeError {
  override name = "VersionError";
  constructor(format: string, readonly found: number, known: number) {
    super(`${format} has format version ${found}, and this release reads version ${known}`);
  }
}

/** One byte of version, then the value. */
export function versioned<T>(format: string, version: number, codec: Codec<T>): Codec<T> {
  return {
    write(writer, value): void {
      writer.byte(version);
      codec.write(writer, value);
    },
    read(reader): T {
      const found = reader.byte();
      if (found !== version) throw new VersionError(format, found, version);
      return codec.read(reader);
    },
  };
}

/** As `versioned`, for a format with a codec for each version from 1 on. It writes the last. */
export function versions<T>(
  format: string,
  ...codecs: [Pick<Codec<T>, "read">, ...Codec<T>[]]
): Codec<T> {
  const newest = codecs.at(-1) as Codec<T>;
  return {
    write(writer, value): void {
      writer.byte(codecs.length);
      newest.write(writer, value);
    },
    read(reader): T {
      const found = reader.byte();
      const codec = codecs[found - 1];
      if (!codec) throw new VersionError(format, found, codecs.length);
      return codec.read(reader);
    },
  };
}
