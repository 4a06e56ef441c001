// The local network's buttons.
import { fetchJson, post } from "../api.ts";
import { button, h, type View } from "../dom.ts";
import type { Changes, Command, Process } from "../model.ts";
import { showValidator } from "../poll.ts";
import { runningMembers, state, update } from "../state.ts";
import { sentence } from "../text.ts";

const DOING: Record<Command, string> = {
  stop: "Stopping…",
  restart: "Starting…",
  fork: "Forking…",
};

function refused({ message }: Error): void {
  update({ refusal: message });
}

async function command(validator: number, name: Command): Promise<void> {
  // What a fault does to the others is what is worth seeing.
  const other = runningMembers().find((it) => it !== validator);
  if (validator === state.validator && name !== "restart" && other !== undefined) {
    showValidator(other);
  }
  await post<Process[]>(validator, name).then(
    (processes) => update({ processes, refusal: undefined }),
    refused,
  );
}

function changeButton(label: string, name: string, path: string, title: string): View {
  const obstacle = state.changes?.obstacle;
  const ask = (): Promise<void> =>
    fetchJson<Changes>(`${state.controlUrl}/${path}`, { method: "POST" })
      .then((changes) => update({ changes, refusal: undefined }), refused);
  return button(label, ask, {
    "title": obstacle ? sentence(obstacle) : title,
    "disabled": !!obstacle,
    "aria-label": name,
  });
}

export function addButton(): View {
  const label = "Add a validator";
  return changeButton(label, label, "add", "Start a new one, and have the members approve it");
}

export function controls({ validator, role, running, doing }: Process): View {
  const isRbc = state.overview?.status.mode === "rbc";
  const control = (label: string, name: Command, title: string, disabled = false): View =>
    button(label, () => command(validator, name), {
      title,
      disabled,
      "aria-label": `${label} validator ${validator}`,
    });
  if (doing) return h("div.controls", h("span.doing", DOING[doing]));
  if (role === "retired" && !running) return h("div.controls");
  return h(
    "div.controls",
    control("Stop", "stop", "End its process", !running),
    control(running ? "Restart" : "Start", "restart", "Start it again from its disk"),
    role === "member" && [
      control(
        "Fork",
        "fork",
        isRbc
          ? "In rbc mode no fork enters the DAG"
          : "Stop it, and sign two units for one round with its keys",
        isRbc,
      ),
      changeButton(
        "Replace",
        `Replace validator ${validator}`,
        `${validator}/replace`,
        "Put a new validator in its place, and retire it",
      ),
    ],
  );
}
