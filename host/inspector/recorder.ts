import type { AnyActorRef, AnyMachineSnapshot, InspectionEvent, Subscription } from "xstate";
import { TokenBucket } from "../../actors/runtime/token_bucket.ts";
import type { RunningValidator } from "../../actors/start.ts";
import type { Step, Trace } from "../../inspector/model.ts";
import { messageOf } from "../../protocol/errors.ts";
import { activeStates, transitionId } from "./charts.ts";
import { SHORT_LIVED } from "./machines.ts";
import { eventText, idOf } from "./names.ts";
import { factsOf } from "./summaries.ts";

export const KEPT_STEPS = 200;
/** Of each kind: broadcasts of units, broadcasts of alerts, alerts, tosses. */
export const KEPT_INSTANCES = 24;
/** More new instances than this are sampled. */
const INSTANCE_RATE = { perSecond: 4, burst: KEPT_INSTANCES };

type Microstep = Extract<InspectionEvent, { type: "@xstate.microstep" }>;

interface Recording extends Omit<Trace, "steps"> {
  status: string;
  lastMs: number;
  readonly steps: (Omit<Step, "active"> & Pick<AnyMachineSnapshot, "value">)[];
}

function pathOf(actor: AnyActorRef): string {
  return actor._parent ? `${pathOf(actor._parent)}/${actor.id}` : actor.id;
}

/** A long-lived actor keeps its key over restarts and epochs. */
export function keyOf(actor: AnyActorRef, { machine }: AnyMachineSnapshot): string {
  return SHORT_LIVED.has(machine) ? `${actor.id}@${actor.sessionId}` : pathOf(actor);
}

/** Notes the transitions that a validator's actors take. While it is off, it is not attached. */
export class Recorder {
  readonly #recordings = new Map<string, Recording>();
  /** Null for an instance that sampling has passed over. */
  readonly #byActor = new WeakMap<AnyActorRef, Recording | null>();
  readonly #kinds = new Map<string, { budget: TokenBucket; keys: string[] }>();
  #subscription: Subscription | undefined;
  #steps = 0;

  constructor(readonly validator: RunningValidator) {}

  get isOn(): boolean {
    return this.#subscription !== undefined;
  }

  start(): void {
    this.#subscription ??= this.validator.actor.system.inspect((event) => {
      if (event.type !== "@xstate.microstep") return;
      try {
        this.#note(event);
      } catch (error) {
        // This runs inside the actor's own step, which must not fail for it.
        this.stop();
        this.validator.state.logger("warn", "recording failed", { cause: messageOf(error) });
      }
    });
  }

  stop(): void {
    this.#subscription?.unsubscribe();
    this.#subscription = undefined;
  }

  traces(withSteps: (key: string) => boolean): Trace[] {
    return [...this.#recordings.values()].map(({ steps, ...trace }) => ({
      ...trace,
      steps: withSteps(trace.key)
        ? steps.slice(-KEPT_STEPS).map(({ value, ...step }) => ({
          ...step,
          active: activeStates(trace.chart, value),
        }))
        : undefined,
    }));
  }

  #note({ actorRef, event, _transitions: transitions, ...rest }: Microstep): void {
    const [actor, snapshot] = [actorRef as AnyActorRef, rest.snapshot as AnyMachineSnapshot];
    let recording = this.#byActor.get(actor);
    if (recording === undefined) this.#byActor.set(actor, recording = this.#open(actor, snapshot));
    if (!recording) return;
    recording.status = snapshot.status;
    if (transitions.length === 0) return;
    const { steps, epoch } = recording;
    steps.push({
      number: ++this.#steps,
      atMs: recording.lastMs = this.validator.state.nowMs,
      event: eventText(event, snapshot),
      transitions: transitions.map(transitionId),
      value: snapshot.value,
      facts: epoch === undefined ? undefined : factsOf(snapshot),
    });
    if (steps.length >= 2 * KEPT_STEPS) steps.splice(0, KEPT_STEPS);
  }

  #open(actor: AnyActorRef, snapshot: AnyMachineSnapshot): Recording | null {
    const { nowMs, journal } = this.validator.state;
    const { machine, status } = snapshot;
    const key = keyOf(actor, snapshot);
    const isInstance = SHORT_LIVED.has(machine);
    if (isInstance && !this.#admit(`${machine.id} ${actor.id.split("-")[0]}`, key)) return null;
    const recording = this.#recordings.get(key) ?? {
      key,
      id: idOf(actor, snapshot),
      chart: machine.id,
      epoch: isInstance ? journal.epoch : undefined,
      status,
      startMs: nowMs,
      lastMs: nowMs,
      steps: [],
    };
    this.#recordings.set(key, recording);
    return recording;
  }

  #admit(name: string, key: string): boolean {
    const { clock } = this.validator.state;
    const kind = this.#kinds.get(name) ??
      { budget: new TokenBucket(clock, INSTANCE_RATE), keys: [] };
    this.#kinds.set(name, kind);
    if (!kind.budget.take()) return false;
    if (kind.keys.push(key) > KEPT_INSTANCES) this.#recordings.delete(kind.keys.shift()!);
    return true;
  }
}
