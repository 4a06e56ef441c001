# For `workerd serve`, beside worker.js, which is worker.ts bundled. It reaches loopback alone.
using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "2026-12-01",
      bindings = [
        (name = "VALIDATOR", durableObjectNamespace = "Validator"),
        (name = "COMMITTEE", fromEnvironment = "COMMITTEE"),
        (name = "KEYS", fromEnvironment = "KEYS"),
        (name = "SERVERS", fromEnvironment = "SERVERS"),
      ],
      durableObjectNamespaces = [(className = "Validator", uniqueKey = "aleph", enableSql = true)],
      durableObjectStorage = (localDisk = "storage"),
    )),
    (name = "storage", disk = (path = "storage", writable = true)),
    (name = "internet", network = (allow = ["127.0.0.0/8", "::1/128"])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:7403", http = (), service = "main")],
);
