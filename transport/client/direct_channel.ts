import type { Service } from "../service/service.ts";
import type { Channel } from "./channel.ts";
import { Fault } from "./fault.ts";

/** Calls services in this process. `serviceOf` gives `undefined` for a validator that is down. */
export function directChannel(
  serviceOf: (validator: number) => Pick<Service, "answer"> | undefined,
): Channel {
  return {
    request: ({ validator }, bytes, signal) =>
      new Promise((resolve, reject) => {
        const service = serviceOf(validator);
        if (!service) throw new Fault("unreachable", "it is not running");
        const abort = (): void => reject(signal.reason);
        signal.addEventListener("abort", abort);
        service.answer(bytes).then(resolve, reject)
          .finally(() => signal.removeEventListener("abort", abort));
      }),
    close: () => Promise.resolve(),
  };
}
