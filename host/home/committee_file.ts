import {
  type Committee,
  type CommitteeSpec,
  makeCommittee,
  type Member,
} from "../../protocol/committee.ts";
import {
  COMMITTEE_FORMAT,
  committeeJson,
  committeeSchema,
  MEMBER_FORMAT,
  memberSchema,
} from "../../transport/documents/committee_format.ts";
import { nativeCrypto } from "../crypto/native_crypto.ts";
import { checked, readJsonFile } from "./json_file.ts";

export {
  committeeText,
  entrySchema,
  keySchema,
  memberText,
} from "../../transport/documents/committee_format.ts";

/** Throws unless the committee keeps every rule that reading its file would check. */
export function checkCommittee(spec: CommitteeSpec): Committee {
  const valid = checked("the committee", committeeSchema, committeeJson(spec));
  return makeCommittee(valid, nativeCrypto);
}

export function readCommittee(path: string): Committee {
  return makeCommittee(readJsonFile(path, COMMITTEE_FORMAT, committeeSchema), nativeCrypto);
}

export function readMember(path: string): Member {
  return readJsonFile(path, MEMBER_FORMAT, memberSchema);
}
