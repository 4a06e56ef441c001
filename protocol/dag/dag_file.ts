// The NDJSON format `aleph-dag/1`, and its replay through the validator's own ordering code.
import * as z from "zod";
import { fromHex } from "../bytes.ts";
import { faultsTolerated, MAX_VALIDATORS, type Protocol } from "../committee.ts";
import { portableCrypto } from "../crypto.ts";
import { DecodeError } from "../errors.ts";
import { checkSchema } from "../schema_faults.ts";
import { Dag, type Vertex } from "./dag.ts";
import { votingRulesOf } from "./election.ts";
import { hasEpochEnded, Ordering } from "./ordering.ts";

export const DAG_FORMAT = "aleph-dag/1";

const hash = z.string().regex(/^[0-9a-f]{64}$/i, "must be 64 hex digits").toLowerCase();
const natural = z.int().min(0);
const headLine = z.object({
  format: z.literal(DAG_FORMAT),
  validators: z.int().min(1).max(MAX_VALIDATORS),
  mode: z.enum(["quick", "rbc"]),
  protocol: z.literal([1, 2]).default(1),
  epochRounds: natural.default(Infinity),
  epochBytes: natural.default(Infinity),
});
const unitLine = z.object({
  unit: hash,
  creator: natural,
  round: natural,
  parents: z.array(hash),
  weight: natural.default(0),
});
const secretLine = z.object({ secret: hash, round: natural });

function parse<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = checkSchema(schema, value);
  if ("value" in result) return result.value;
  throw new DecodeError(result.faults);
}

interface ListedUnit extends Vertex {
  readonly weight: number;
}

export class DagReplay {
  readonly #secrets = new Map<number, Uint8Array>();
  #dag = new Dag<ListedUnit>(0);
  #ordering: Ordering<ListedUnit> | undefined;
  #limits = { epochRounds: Infinity, epochBytes: Infinity, protocol: 1 as Protocol };
  #weight = 0;
  #lineNumber = 0;

  /** Takes the file's next line, and gives a line for each batch that it completes. */
  push(line: string): string[] {
    this.#lineNumber++;
    if (line.trim() === "") return [];
    try {
      this.#read(JSON.parse(line));
    } catch (error) {
      if (!(error instanceof DecodeError || error instanceof SyntaxError)) throw error;
      throw new DecodeError(`line ${this.#lineNumber}: ${error.message}`);
    }
    const lines: string[] = [];
    while (!hasEpochEnded(this.#limits, this.#ordering!.round, this.#weight)) {
      const batch = this.#ordering!.next();
      if (!batch) break;
      for (const unit of batch.units) this.#weight += unit.weight;
      const { round, hash } = batch.head;
      lines.push(JSON.stringify({ round, head: hash, units: batch.units.map((u) => u.hash) }));
    }
    return lines;
  }

  #read(value: unknown): void {
    if (!this.#ordering) {
      const { validators, mode, epochRounds, epochBytes, protocol } = parse(headLine, value);
      this.#limits = { epochRounds, epochBytes, protocol };
      this.#ordering = new Ordering<ListedUnit>({
        dag: this.#dag = new Dag(validators),
        quorum: validators - faultsTolerated(validators),
        rules: votingRulesOf(mode, protocol),
        crypto: portableCrypto,
        secret: (round) => this.#secrets.get(round),
      });
    } else if (typeof value === "object" && value !== null && "secret" in value) {
      const { secret, round } = parse(secretLine, value);
      this.#secrets.set(round, fromHex(secret));
    } else this.#add(this.#ordering, parse(unitLine, value));
  }

  #add({ electorate: { quorum } }: Ordering<ListedUnit>, line: z.infer<typeof unitLine>): void {
    const dag = this.#dag;
    const { unit: hash, creator, round, weight } = line;
    if (dag.get(hash)) throw new DecodeError(`unit ${hash} is listed twice`);
    if (creator >= dag.size) throw new DecodeError(`there is no validator ${creator}`);
    const parents = line.parents.map((parent) => {
      const found = dag.get(parent);
      if (!found) throw new DecodeError(`parent ${parent} must come before its child`);
      return found;
    }).sort((a, b) => a.creator - b.creator);
    const previous = parents.filter((parent) => parent.round === round - 1);
    if (
      parents.some((parent, i) =>
        parent.round >= round || parent.creator === parents[i - 1]?.creator
      ) ||
      (round > 0 && (previous.length < quorum || !previous.some((it) => it.creator === creator)))
    ) {
      throw new DecodeError(
        `unit ${hash} needs parents of lower rounds, one a creator, with ${quorum} of the round ` +
          "before and its creator's own among those",
      );
    }
    dag.add({ hash, creator, round, parents, weight });
  }
}
