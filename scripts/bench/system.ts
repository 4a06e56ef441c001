// What the benchmark asks of the machine. Memory and CPU time come from /proc, so from Linux alone.
import { rmSync } from "node:fs";

const TICKS_PER_SECOND = 100;

export function scratchFolder(resources: AsyncDisposableStack): string {
  return resources.adopt(
    Deno.makeTempDirSync({ prefix: "aleph-" }),
    (dir) => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }),
  );
}

function readProc(path: string): string {
  return Deno.build.os === "linux" ? Deno.readTextFileSync(`/proc/${path}`) : "";
}

export function resetPeakMemory(pid: number): void {
  if (Deno.build.os === "linux") Deno.writeTextFileSync(`/proc/${pid}/clear_refs`, "5");
}

/** The most that the process has held since `resetPeakMemory`. */
export function peakMemoryMiB(pid: number): number {
  return Number(/VmHWM:\s*(\d+)/.exec(readProc(`${pid}/status`))?.[1]) / 1024;
}

export function cpuSeconds(pid: number): number {
  const fields = readProc(`${pid}/stat`).replace(/^.*\) /, "").split(" ");
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** Gives a meter of the CPU time that a virtual machine's host has withheld, in percent of all. */
export function stealMeter(): () => number {
  const read = (): number[] => readProc("stat").split(/\s+/, 9).slice(1).map(Number);
  const before = read();
  return () => {
    const spent = read().map((ticks, i) => ticks - before[i]!);
    return 100 * spent[7]! / spent.reduce((sum, ticks) => sum + ticks, 0);
  };
}
