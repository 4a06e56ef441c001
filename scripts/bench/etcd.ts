// A store that tolerates crashes and also flushes: three members of etcd, written to over gRPC.
import { connect } from "node:http2";
import { join } from "node:path";
import { Child } from "../../host/processes/child.ts";
import { findOnPath } from "../../host/processes/debian.ts";
import { concat, range, utf8, viewOf } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import { request } from "../cli/requests.ts";
import { waitFor } from "../trials/network.ts";
import { freePorts } from "../trials/ports.ts";
import { Load, type Measurement, numbered } from "./load.ts";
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

/** `undefined` if etcd is not installed. */
export async function measureEtcd(
  bytes: number,
  seconds: number,
): Promise<Measurement | undefined> {
  const binary = findOnPath("etcd");
  if (!binary) return undefined;
  await using resources = new AsyncDisposableStack();
  const [dir, port] = [scratchFolder(resources), freePorts(6)];
  const urlOf = (i: number): string => `http://127.0.0.1:${port + i}`;
  for (const i of range(3)) {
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
    resources.defer(() => member.stop("SIGKILL"));
  }
  const leader = await waitFor("etcd has a leader", async () => {
    for (const url of range(3).map(urlOf)) if (await isLeader(url)) return url;
  });
  const [load, dataOf] = [new Load(), numbered(bytes)];
  const session = resources.adopt(connect(leader), (it) => it.destroy());
  session.on("error", (error) => load.fail(error));
  const send = (index: number): void => {
    const stream = session.request(HEADERS);
    let answered = false;
    stream.on("error", (error) => load.fail(error)).on("data", () => answered = true);
    stream.on(
      "end",
      () => answered ? load.final(index) : load.fail(new Error("etcd refused a put")),
    );
    stream.end(putRequest(utf8(`${index}`), dataOf(index)));
  };
  return await load.run({ window: OPEN_PUTS, send }, Infinity, seconds);
}
