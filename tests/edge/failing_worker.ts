// The example, with storage that fails once after a request for /break.
import { Validator as Example } from "../../examples/edge/worker.ts";

export { default } from "../../examples/edge/worker.ts";

let isBroken = false;

export class Validator extends Example {
  constructor({ id, storage }, env) {
    const transactionSync = (body) =>
      storage.transactionSync(() => {
        body();
        if (!isBroken) return;
        isBroken = false;
        throw new Error("the storage is full");
      });
    const { sql } = storage;
    const [sync, setAlarm] = [storage.sync.bind(storage), storage.setAlarm.bind(storage)];
    super({ id, storage: { sql, sync, setAlarm, transactionSync } }, env);
  }

  override fetch(request) {
    isBroken ||= request.url.endsWith("/break");
    return super.fetch(request);
  }
}
