/** What a case measures, by name. */
export type Figures = Record<string, number>;

/** All that a case is told. It passes to the case's process as JSON. */
export interface Plan {
  /** The files of the code under measurement. */
  readonly root: string;
  /** A folder that stays with that code for the whole run. */
  readonly scratch: string;
  readonly seconds: number;
  readonly warmUpMs: number;
  /** The peak of which offered loads are shares. It is the same for both commits. */
  readonly basePerSecond?: number | undefined;
}

export const BYTES = 512;
export const LIGHT_PER_SECOND = 50;
export const PEAK = "client peak tx/s";

/** The name of a figure of the other commit. */
export function other(figure: string): string {
  return `other: ${figure}`;
}
