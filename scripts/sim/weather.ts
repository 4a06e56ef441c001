import type { Random } from "./random.ts";
import type { Carrier, World } from "./world.ts";

/** What the network does to messages, without reading them. */
export interface Weather {
  readonly delayMs: number;
  /** Each message takes up to this many times as long, which reorders them. */
  readonly jitter: number;
  readonly loss: number;
  readonly duplication: number;
  /** A few messages are held for seconds. */
  readonly stragglers: number;
}

export function drawWeather(random: Random): Weather {
  return {
    delayMs: random.pick([0.2, 1, 1, 5, 20, 50]),
    jitter: random.pick([1.1, 2, 5, 10]),
    loss: random.pick([0, 0, 0.01, 0.1, 0.3]),
    duplication: random.pick([0, 0, 0.05, 0.3]),
    stragglers: random.pick([0, 0, 0.01, 0.05]),
  };
}

export function carrierIn({ clock, random }: World, weather: Weather): Carrier {
  return (_from, _to, _envelope, deliver) => {
    if (random.chance(weather.loss)) return;
    for (let copies = random.chance(weather.duplication) ? 2 : 1; copies > 0; copies--) {
      const extraMs = random.chance(weather.stragglers) ? random.between(0, 3000) : 0;
      clock.setTimeout(deliver, weather.delayMs * random.between(1, weather.jitter) + extraMs);
    }
  };
}
