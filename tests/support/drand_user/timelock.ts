// `lock` prints a timelock that is due in half a minute, and a round. `open` takes both, waits, and
// prints what the timelock held. It fails unless the chain is the one named, and the round the same.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { fetchBeacon, HttpCachingChain, HttpChainClient, roundAt, roundTime } from "drand-client";
import { timelockDecrypt, timelockEncrypt } from "tlock-js";

const [step, url, chainHash, publicKey, text] = Deno.args;
const options = {
  disableBeaconVerification: false,
  noCache: false,
  chainVerificationParams: { chainHash, publicKey },
};
const client = new HttpChainClient(new HttpCachingChain(url, options), options);
const info = await client.chain().info();
const beacon = await fetchBeacon(client);

if (step === "lock") {
  const round = roundAt(Date.now() + 30_000, info);
  const sealed = await timelockEncrypt(round, Buffer.from(text), client);
  await assert.rejects(timelockDecrypt(sealed, client), /too early/);
  console.log(JSON.stringify({ beacon, round, sealed }));
} else {
  const locked = JSON.parse(text);
  assert.deepEqual(await fetchBeacon(client, locked.beacon.round), locked.beacon);
  await sleep(Math.max(0, roundTime(info, locked.round) + 10 - Date.now()));
  console.log(`${await timelockDecrypt(locked.sealed, client)}`);
}
