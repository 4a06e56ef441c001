// A store that tolerates crashes and also flushes: three members of etcd, written to over gRPC.
import { type ClientHttp2Session, type ClientHttp2Stream, connect, constants } from "node:http2";
import { join } from "node:path";
import { Child } from "../../host/processes/child.ts";
import { findOnPath } from "../../host/processes/debian.ts";
import { concat, range, utf8, viewOf } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import { request } from "../cli/requests.ts";
import { waitFor } from "../trials/network.ts";
import { freePorts } from "../trials/ports.ts";
import { ATTEMPT_MS, type Fault, leaderWaits, type Waits } from "./faults.ts";
import { Load, type Measurement, numbered } from "./load.ts";
import { BYTES, type Plan } from "./plan.ts";
import { scratchFolder } from "./system.ts";

const OPEN_PUTS = 256;
const HEADERS = {
  ":method": "POST",
  ":path": "/etcdserverpb.KV/Put",
  "content-type": "application/grpc",
  te: "trailers",
};

/** Protobuf gives a field of bytes a tag and the same kind of length that our codec does. */
function putRequest(key: Uint8Array, value: Uint8Array): Uint8Array {
  const field = c.bytes(value.length + key.length);
  const frame = concat([
    new Uint8Array(5),
    Uint8Array.of(0x0a),
    c.encode(field, key),
    Uint8Array.of(0x12),
    c.encode(field, value),
  ]);
  viewOf(frame).setUint32(1, frame.length - 5);
  return frame;
}

async function isLeader(url: string): Promise<boolean> {
  const status = JSON.parse(
    await request(url, "/v3/maintenance/status", { method: "POST", body: "{}" }),
  );
  return status.leader === status.header.member_id;
}

interface Cluster {
  readonly leader: Child;
  readonly leaderUrl: string;
  readonly followerUrl: string;
}

/** `undefined` if etcd is not installed. */
async function startCluster(resources: AsyncDisposableStack): Promise<Cluster | undefined> {
  const binary = findOnPath("etcd");
  if (!binary) return undefined;
  const [dir, port] = [scratchFolder(resources), freePorts(6)];
  const urlOf = (i: number): string => `http://127.0.0.1:${port + i}`;
  const members = range(3).map((i) => {
    const member = new Child([
      binary,
      `--name=m${i}`,
      `--data-dir=${join(dir, `${i}`)}`,
      `--listen-client-urls=${urlOf(i)}`,
      `--advertise-client-urls=${urlOf(i)}`,
      `--listen-peer-urls=${urlOf(3 + i)}`,
      `--initial-advertise-peer-urls=${urlOf(3 + i)}`,
      `--initial-cluster=${range(3).map((j) => `m${j}=${urlOf(3 + j)}`).join()}`,
    ], { onLine: () => {} });
    return resources.adopt(member, (it) => it.stop("SIGKILL"));
  });
  return await waitFor("etcd has a leader", async () => {
    for (const [i, leader] of members.entries()) {
      const [leaderUrl, followerUrl] = [urlOf(i), urlOf((i + 1) % 3)];
      if (await isLeader(leaderUrl)) return { leader, leaderUrl, followerUrl };
    }
  });
}

function put(
  session: ClientHttp2Session,
  index: number,
  data: Uint8Array,
  done: () => void,
  fail: (error: Error) => void,
): ClientHttp2Stream {
  const stream = session.request(HEADERS);
  let answered = false;
  stream.on("error", fail).on("data", () => answered = true);
  stream.on("end", () => answered ? done() : fail(new Error("etcd refused a put")));
  return stream.end(putRequest(utf8(`${index}`), data));
}

export async function measureEtcd({ seconds, warmUpMs }: Plan): Promise<Measurement | undefined> {
  await using resources = new AsyncDisposableStack();
  const cluster = await startCluster(resources);
  if (!cluster) return undefined;
  const [load, dataOf] = [new Load(warmUpMs), numbered(BYTES)];
  const fail = (error: Error): void => load.fail(error);
  const session = resources.adopt(connect(cluster.leaderUrl), (it) => it.destroy());
  session.on("error", fail);
  const send = (i: number): void => void put(session, i, dataOf(i), () => load.final(i), fail);
  return await load.run({ window: OPEN_PUTS, send }, Infinity, seconds);
}

/** When its leader fails. */
export async function etcdWaits(plan: Plan, fault: Fault): Promise<Waits | undefined> {
  await using resources = new AsyncDisposableStack();
  const cluster = await startCluster(resources);
  if (!cluster) return undefined;
  const [load, dataOf] = [new Load(plan.warmUpMs), numbered(BYTES)];
  const session = resources.adopt(connect(cluster.followerUrl), (it) => it.destroy());
  session.on("error", (error) => load.fail(error));
  const write = (index: number): Promise<void> =>
    new Promise((resolve, reject) => {
      const stream = put(session, index, dataOf(index), resolve, reject);
      const timer = setTimeout(() => {
        reject(new Error("etcd did not answer"));
        stream.close(constants.NGHTTP2_CANCEL);
      }, ATTEMPT_MS);
      stream.on("close", () => clearTimeout(timer));
    });
  return await leaderWaits(load, write, cluster.leader, fault, plan.seconds);
}
