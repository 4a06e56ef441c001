import { expose } from "comlink";
import { blsFunctions } from "../../protocol/beacon/bls.ts";

expose(blsFunctions);
