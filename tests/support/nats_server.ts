import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { run } from "./docs.ts";

/** A running nats-server with this configuration, for `await using`. */
export async function natsServer(dir: string, config: object = {}, port: number = freePorts()) {
  const path = `${dir}/${port}.conf`;
  const server = new NatsProcess({
    binary: await obtainNatsServer(),
    port,
    storeDir: `${dir}/${port}`,
    args: ["-c", path],
  });
  const configure = (config: object) =>
    Deno.writeTextFileSync(path, JSON.stringify({ server_name: `n${port}`, ...config }, null, 2));
  configure(config);
  await server.start();
  return Object.assign(server, { configure, [Symbol.asyncDispose]: () => server.stop("SIGKILL") });
}

/** Makes a self-signed certificate for 127.0.0.1. Gives a server's `tls` settings. */
export async function certificate(dir: string, name: string) {
  const [cert_file, key_file] = [`${dir}/${name}.crt`, `${dir}/${name}.key`];
  await run([
    ..."openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" "),
    ...["-subj", `/CN=${name}`, "-addext", "subjectAltName=IP:127.0.0.1"],
    ...["-addext", "basicConstraints=critical,CA:FALSE", "-keyout", key_file, "-out", cert_file],
  ]);
  return { cert_file, key_file };
}
