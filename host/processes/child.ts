const STOP_TIMEOUT_MS = 5000;
const KEPT_LINES = 200;

/**
 * The shell becomes the program, and leaves a watcher on the pipe from this process. If the pipe
 * closes without a line, this process has died, perhaps by SIGKILL, and the watcher ends the child.
 * The child ignores SIGHUP until it listens for that.
 */
const LEASH = `trap '' HUP
exec 3<&0
(trap '' INT TERM; read -r _ <&3 || kill -KILL $$) >/dev/null 2>&1 &
exec "$@" </dev/null 3<&-`;

export interface ChildOptions {
  readonly env?: Record<string, string>;
  /** Takes each line of its standard error. Without this, it shares this process's. */
  readonly onLine?: ((line: string) => void) | undefined;
  /** Frees what it used, once it has ended and before anyone hears of that. */
  readonly cleanUp?: () => Promise<void>;
}

/** A process that never outlives this one. */
export class Child {
  /** Its exit status; 128 plus the number, after a signal. */
  readonly exited: Promise<number>;
  /** Its latest lines of standard error, if `onLine` is given. */
  readonly lines: string[] = [];
  running = true;
  #process: Deno.ChildProcess;
  #isSignalled = false;

  constructor(command: readonly string[], { env, onLine, cleanUp }: ChildOptions = {}) {
    const shell = new Deno.Command("/bin/sh", {
      args: ["-c", LEASH, "sh", ...command],
      env,
      stdin: "piped",
      stdout: "inherit",
      stderr: onLine ? "piped" : "inherit",
    });
    this.#process = shell.spawn();
    this.exited = this.#outlastHangUps(shell, onLine).finally(cleanUp);
  }

  get pid(): number {
    return this.#process.pid;
  }

  signal(name: Deno.Signal): void {
    this.#isSignalled ||= name !== "SIGHUP";
    try {
      this.#process.kill(name);
    } catch {
      // It has ended.
    }
  }

  /** Asks it to end, and kills it if it will not. */
  async stop(name: Deno.Signal = "SIGTERM"): Promise<void> {
    this.signal(name);
    this.signal("SIGCONT");
    const timer = setTimeout(() => this.signal("SIGKILL"), STOP_TIMEOUT_MS);
    await this.exited;
    clearTimeout(timer);
  }

  /** SIGHUP can end the shell only before its first line, so the program has not begun then. */
  async #outlastHangUps(shell: Deno.Command, onLine: ChildOptions["onLine"]): Promise<number> {
    while (true) {
      const { code, signal } = await this.#follow(onLine);
      this.running = signal === "SIGHUP" && !this.#isSignalled;
      if (!this.running) return code;
      this.#process = shell.spawn();
    }
  }

  async #follow(onLine: ChildOptions["onLine"]): Promise<Deno.CommandStatus> {
    const reading = onLine && this.#read(onLine);
    const status = await this.#process.status;
    const leash = this.#process.stdin.getWriter();
    await leash.write(Uint8Array.of(10)).then(() => leash.close()).catch(() => {});
    await reading;
    return status;
  }

  async #read(onLine: (line: string) => void): Promise<void> {
    let rest = "";
    for await (const text of this.#process.stderr.pipeThrough(new TextDecoderStream())) {
      const lines = (rest + text).split("\n");
      rest = lines.pop()!;
      this.lines.push(...lines);
      this.lines.splice(0, this.lines.length - KEPT_LINES);
      lines.forEach((line) => onLine(line));
    }
  }
}
