import { dealKeyBox, decryptKeys, isJustComplaint, isKeyBox, voteOnKeyBoxes } from "./key_box.ts";
import { isGoodResharing, openSharing, recoverKey } from "./sharing.ts";
import { combineShares, createShares, sumCommitments, verifySignature } from "./threshold.ts";

/** The slow cryptography. Arguments and results are plain data, so it can run in a worker. */
export interface BlsFunctions {
  createShares: typeof createShares;
  combineShares: typeof combineShares;
  verifySignature: typeof verifySignature;
  sumCommitments: typeof sumCommitments;
  dealKeyBox: typeof dealKeyBox;
  isKeyBox: typeof isKeyBox;
  decryptKeys: typeof decryptKeys;
  voteOnKeyBoxes: typeof voteOnKeyBoxes;
  isJustComplaint: typeof isJustComplaint;
  openSharing: typeof openSharing;
  isGoodResharing: typeof isGoodResharing;
  recoverKey: typeof recoverKey;
}

export const blsFunctions: BlsFunctions = {
  createShares,
  combineShares,
  verifySignature,
  sumCommitments,
  dealKeyBox,
  isKeyBox,
  decryptKeys,
  voteOnKeyBoxes,
  isJustComplaint,
  openSharing,
  isGoodResharing,
  recoverKey,
};
