// The ways to lie alone. Such a liar runs the honest code, and adds to or changes what that says.
import type { Lie } from "./forgery.ts";
import * as changing from "./lies/changing.ts";
import * as corrupting from "./lies/corrupting.ts";
import * as flooding from "./lies/flooding.ts";
import * as forking from "./lies/forking.ts";
import * as pruning from "./lies/pruning.ts";
import * as timing from "./lies/timing.ts";
import * as upgrading from "./lies/upgrading.ts";
import * as withholding from "./lies/withholding.ts";

const lies = {
  ...withholding,
  ...forking,
  ...corrupting,
  ...flooding,
  ...upgrading,
  ...timing,
  ...pruning,
  ...changing,
};

export type LieName = keyof typeof lies;

export const LIES: Readonly<Record<LieName, Lie>> = lies;
