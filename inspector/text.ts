/** `hasQuorumOfCommits` reads "has quorum of commits". */
export function words(name: string): string {
  return name.replaceAll("FPlusOne", " f+1").replace(/[A-Z]/g, (it) => ` ${it.toLowerCase()}`)
    .replace(/\bdag\b/g, "DAG").replace("multi coin", "MultiCoin");
}

/** `not hasParents` reads "has no parents". */
export function condition(guard: string): string {
  return words(guard).replace(/\bnot (has|needs)\b/g, "$1 no").replace(/\bnot may\b/g, "may not")
    .replace(/\b(is|in) /g, "");
}

export function amount(value: number): string {
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

export function counted(count: number, one: string, many: string = `${one}s`): string {
  return `${amount(count)} ${count === 1 ? one : many}`;
}

export function duration(ms: number): string {
  if (ms < 1000) return `${amount(ms)} ms`;
  return ms < 120_000 ? `${amount(ms / 1000)} s` : `${amount(ms / 60_000)} min`;
}

/** In the viewer's time zone, and with the date unless that is today's. */
export function moment(timeMs: number): string {
  const date = new Date(timeMs);
  const time = date.toLocaleTimeString("en-GB");
  const day = date.toLocaleDateString("sv");
  return day === new Date().toLocaleDateString("sv") ? time : `${day} ${time}`;
}

/** "Validator 2 is", or "Validators 2 and 3 are". */
export function subject(indices: readonly number[], one: string, many: string): string {
  const names = new Intl.ListFormat("en").format(indices.map(String));
  return indices.length === 1 ? `Validator ${names} ${one}` : `Validators ${names} ${many}`;
}

export function sentence(text: string): string {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
}

export function upTo(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}
