import { toHex } from "../../protocol/bytes.ts";

/** As JSON holds it, with bytes in hex. */
export function plain(value) {
  return JSON.parse(JSON.stringify(value, (_key, it) => it instanceof Uint8Array ? toHex(it) : it));
}
