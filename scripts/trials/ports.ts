import { join } from "node:path";
import { cacheDir } from "../../host/processes/debian.ts";
import { isPortFree } from "../../host/processes/free_ports.ts";

/** Above 10080, the last port that `fetch` refuses, and below those of outgoing connections. */
const [LOWEST_PORT, HIGHEST_PORT] = [10_100, 32_000];

/**
 * The first of `count` consecutive free loopback ports. A port also looks free before its server
 * starts and while that restarts, so trials that run side by side take turns on one counter.
 */
export function freePorts(count: number = 1): number {
  Deno.mkdirSync(cacheDir(), { recursive: true });
  using file = Deno.openSync(join(cacheDir(), "next-port"), {
    read: true,
    write: true,
    create: true,
  });
  file.lockSync(true);
  const stored = new Uint16Array(1);
  file.readSync(new Uint8Array(stored.buffer));
  let next = Math.max(LOWEST_PORT, stored[0]!);
  for (let free = 0, tried = 0; free < count; tried++) {
    if (tried > HIGHEST_PORT - LOWEST_PORT) {
      throw new Error(`there are no ${count} free ports in a row`);
    }
    if (next >= HIGHEST_PORT) [next, free] = [LOWEST_PORT, 0];
    free = isPortFree(next++) ? free + 1 : 0;
  }
  file.seekSync(0, Deno.SeekMode.Start);
  file.writeSync(new Uint8Array(Uint16Array.of(next).buffer));
  return next - count;
}
