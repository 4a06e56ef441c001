// Which validator lives in which of a local network's homes.
import type { Process } from "../../inspector/model.ts";
import { type Committee, formerSeatsOf } from "../../protocol/committee.ts";
import { findIdentity } from "../home/home.ts";
import type { LocalNetwork } from "../processes/local_network.ts";

export interface Resident extends Pick<Process, "validator" | "url" | "role"> {
  /** As the network names it. A home that was made by hand need not be named for its number. */
  readonly home: number;
}

export class Roll {
  /** By home. Finding one reads the home's keys, so it is done once for each committee. */
  readonly #numbers = new Map<number, number | undefined>();
  #ordinal = 0;

  constructor(readonly network: LocalNetwork) {}

  /** By ascending number. A newcomer goes by its home's until it is a member. */
  get residents(): Resident[] {
    const { committee, urls, active } = this.network;
    if (committee.ordinal !== this.#ordinal) this.#numbers.clear();
    this.#ordinal = committee.ordinal;
    const taken = [...committee.numbers, ...formerSeatsOf(committee).map(({ number }) => number)];
    return urls.flatMap((url, home): Resident[] => {
      const validator = this.#numberOf(home, committee);
      if (validator === undefined || !taken.includes(validator)) {
        return taken.includes(home) ? [] : [{ validator: home, url, home, role: "joining" }];
      }
      const gone = active.includes(home) ? "left" : "retired";
      return [{
        validator,
        url,
        home,
        role: committee.numbers.includes(validator) ? "member" : gone,
      }];
    }).sort((a, b) => a.validator - b.validator);
  }

  #numberOf(home: number, committee: Committee): number | undefined {
    if (this.#numbers.has(home)) return this.#numbers.get(home);
    try {
      this.#numbers.set(home, findIdentity({ ...this.network.readHome(home), committee })?.index);
    } catch {
      // A home that is damaged or deleted must not take the others' controls away. Starting it says why.
      return home;
    }
    return this.#numbers.get(home);
  }
}
