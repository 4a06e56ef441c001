import type { Runtime } from "../../transport/client/connect.ts";
import { overNats } from "../../transport/client/over_nats.ts";
import { dial } from "../../transport/nats/dial.ts";
import { nativeCrypto } from "./native_crypto.ts";

/** What the client uses in Deno and Node. */
export const nativeRuntime: Runtime = { crypto: nativeCrypto, overNats: overNats(dial) };
