// nats-server accounts, and the subjects that may cross between them.

const API = "$JS.API";

interface Account {
  jetstream?: "enabled";
  readonly users: object[];
  readonly exports: Map<string, { accounts: string[] }>;
  readonly imports: Map<string, object>;
  readonly mappings: Record<string, string>;
}

/** Each account has an API of its own, which would answer first. Requests are led round it. */
function detourOf(subject: string): string | undefined {
  return subject.startsWith(API) ? `_IMPORTED${subject.slice(API.length)}` : undefined;
}

export class Accounts {
  readonly #accounts = new Map<string, Account>();

  add(account: string): void {
    this.#get(account);
  }

  enableJetStream(account: string): void {
    this.#get(account).jetstream = "enabled";
  }

  addUser(
    account: string,
    nkey: string,
    { publish, subscribe, answers }: { publish: string[]; subscribe: string[]; answers?: true },
  ): void {
    // Both forms, whether a server checks a subject before or after it maps it.
    const allow = [...publish, ...publish.flatMap((subject) => detourOf(subject) ?? [])];
    this.#get(account).users.push({
      nkey,
      permissions: {
        publish: { allow },
        subscribe: { allow: subscribe },
        allow_responses: answers,
      },
    });
  }

  /** Lets `guest` send requests into `host`, and gives their subjects. Answers go to `guest`. */
  letAsk(guest: string, host: string, subjects: string[]): string[] {
    for (const subject of subjects) {
      const to = detourOf(subject);
      // One pull is answered with many messages.
      const many = subject.includes(".MSG.NEXT.") ? { response_type: "stream" } : {};
      this.#share(guest, host, "service", subject, many, { to });
      if (to) this.#get(guest).mappings[subject] = to.replace("*", () => "$1");
    }
    return subjects;
  }

  /** Lets `guest` hear what is published in `host`. */
  letHear(guest: string, host: string, subject: string): string {
    this.#share(guest, host, "stream", subject, {}, {});
    return subject;
  }

  toJSON(): object {
    return Object.fromEntries(
      [...this.#accounts].map(([name, { exports, imports, ...rest }]) => [
        name,
        { ...rest, exports: [...exports.values()], imports: [...imports.values()] },
      ]),
    );
  }

  #share(
    guest: string,
    host: string,
    kind: "service" | "stream",
    subject: string,
    exportFields: object,
    importFields: object,
  ): void {
    const key = `${host} ${kind} ${subject}`;
    const { exports } = this.#get(host);
    const { imports } = this.#get(guest);
    if (imports.has(key)) return;
    if (!exports.has(key)) exports.set(key, { [kind]: subject, ...exportFields, accounts: [] });
    exports.get(key)!.accounts.push(guest);
    imports.set(key, { [kind]: { account: host, subject }, ...importFields });
  }

  #get(name: string): Account {
    if (!this.#accounts.has(name)) {
      this.#accounts.set(name, { users: [], exports: new Map(), imports: new Map(), mappings: {} });
    }
    return this.#accounts.get(name)!;
  }
}
