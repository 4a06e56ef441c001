// Lies of omission.
import { NO_TRANSACTIONS } from "../../../protocol/log/transaction.ts";
import type { Lie } from "../forgery.ts";

export const silent: Lie = ({ machine }) => void (machine.tamper = () => []);

export const selective: Lie = (forger) => {
  const { machines, random } = forger.world;
  const favoured = new Set(machines.filter(() => random.chance(0.5)));
  forger.rewrite((message, to) => favoured.has(to) ? [message] : []);
};

export const withheldShares: Lie = ({ machine }) => {
  machine.keys = { ...machine.keys, dealtShare: undefined };
};

export const censoring: Lie = ({ world, machine }) => {
  world.onStart.push((started, { state: { pool } }) => {
    if (started !== machine) return;
    pool.take = pool.overdue = () => NO_TRANSACTIONS;
    pool.hasWork = () => false;
  });
};
