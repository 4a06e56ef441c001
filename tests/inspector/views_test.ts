// Validators in this process, so that the test can know their secrets and break their actors.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { inspect } from "node:util";
import { readCommittee } from "../../host/home/committee_file.ts";
import { COMMITTEE_FILE, homeIn, readHome, readIdentity } from "../../host/home/home.ts";
import { initNetwork } from "../../host/home/init.ts";
import { serveRoutes } from "../../host/http/server.ts";
import { Inspector } from "../../host/inspector/inspector.ts";
import { KEPT_INSTANCES, KEPT_STEPS } from "../../host/inspector/recorder.ts";
import { inspectorRoutes, VIEWING_BUDGET } from "../../host/inspector/routes.ts";
import { createLogger } from "../../host/io/logger.ts";
import { hostClock } from "../../host/validator/clock.ts";
import { MeteredValidator, metricsRoute } from "../../host/validator/metrics.ts";
import { blsFunctions } from "../../protocol/beacon/bls.ts";
import { deriveScalar, scalarBytes } from "../../protocol/beacon/curve.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { approvalOf, proposeChange } from "../../protocol/change/proposal.ts";
import { Ordering } from "../../protocol/dag/ordering.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { MemoryBus } from "../../transport/memory/bus.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { aleph, tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";

/** Notes every secret that passes, and spoils validator 1's key in validator 3's box. */
function tappedBls(secrets: Map<string, Uint8Array[]>) {
  const note = (kind, ...found) => secrets.set(kind, [...secrets.get(kind) ?? [], ...found]);
  return async (name, ...args) => {
    await new Promise<void>((resolve) => hostClock.defer(resolve));
    const result = blsFunctions[name](...args);
    if (name === "dealKeyBox") {
      const [{ f }, dealer, seed, share] = args;
      const coefficient = (i) => scalarBytes(deriveScalar("coefficient", seed, Uint8Array.of(i)));
      note("seed", seed);
      note("polynomial", ...range(f + 1).map(coefficient));
      if (share) note("reshared key", share);
      else if (dealer === 3) result.ciphertexts[1][31] ^= 1;
    }
    if (name === "decryptKeys") note("dealt key", ...result);
    if (name === "createShares") note("share", ...result);
    if (name === "openSharing" && result.tossingKey) note("tossing key", result.tossingKey);
    return result;
  };
}

/** The start of a secret, in each way that a careless program would print it. */
function spellingsOf(secret: Uint8Array): string[] {
  const start = Buffer.from(secret.subarray(0, 9));
  return [
    start.toString("hex"),
    start.toString("base64"),
    start.toString("base64url"),
    start.join(),
    JSON.stringify({ ...start }).slice(1, -1),
    BigInt(`0x${Buffer.from(secret).toString("hex")}`).toString().slice(0, 20),
  ];
}

function leaksIn(text: string, secrets: Map<string, Uint8Array[]>): string[] {
  const bare = text.replace(/\s|\\n|\\/g, "");
  return [...secrets].filter(([, all]) => all.flatMap(spellingsOf).some((it) => bare.includes(it)))
    .map(([kind]) => kind);
}

function flatten(actor) {
  return [actor, ...actor.children.flatMap(flatten)];
}

Deno.test("the inspector's views of a running validator", async (t) => {
  using dir = tempDir();
  await using running = new AsyncDisposableStack();
  const nats = range(4).map(() => "nats://127.0.0.1:1");
  initNetwork(dir.path, 1, { network: "dev", mode: "rbc", dealer: false, nats });
  const committee = readCommittee(`${dir.path}/${COMMITTEE_FILE}`);
  const identities = range(4).map((i) => readIdentity(readHome(homeIn(dir.path, i))));
  const secrets = new Map([
    ["signing key", identities.map(({ keys }) => keys.signingKey)],
    ["encryption key", identities.map(({ keys }) => keys.encryptionKey)],
  ]);
  const emitted: string[] = [];
  const memory = new MemoryBus();
  const start = ({ index, keys, consent }) => {
    const logFormat = index % 2 ? "json" : "text";
    const logger = createLogger({ logLevel: "debug", logFormat }, {}, (it) => emitted.push(it));
    const bls = tappedBls(secrets);
    const world = { bus: memory.bus(index), disk: new MemoryDisk(), clock: hostClock };
    const ports = { ...world, bls, serviceBls: bls, random: secureRandom, logger };
    return running.adopt(
      new MeteredValidator({ committee, index, keys, consent, ports }),
      (it) => it.stop(),
    );
  };
  // With just a quorum in setup, validator 1 must vote, and on validator 3's box too.
  const validators = [0, 1, 3].map((index) => start(identities[index]));
  const [validator] = validators;
  const inspector = running.adopt(new Inspector(validator), (it) => it.close());
  const address = { httpHost: "127.0.0.1", httpPort: freePorts(), httpNames: [] };
  const routes = [metricsRoute(validator), ...inspectorRoutes(inspector)];
  const server = await serveRoutes(routes, address, validator.state.logger);
  running.adopt(server, (it) => it.close());
  const url = `http://127.0.0.1:${address.httpPort}`;
  const get = async (path) => {
    const response = await fetch(url + path);
    emitted.push(await response.text());
    return { status: response.status, text: emitted.at(-1)! };
  };
  const view = async (path) => JSON.parse((await get(`/inspector/${path}`)).text);
  const viewAll = async () => {
    for (const path of ["overview", "actors?steps=*", "dag", "setup"]) await view(path);
    await get("/metrics");
  };
  const submit = (index, text) =>
    validators[index].submit({ payload: encodePayload([{ key: utf8(text), data: utf8(text) }]) });

  await waitFor("setup is over", async () => {
    await viewAll();
    return validators.every((it) =>
      it.status().state === "ordering" && it.state.currentEpoch?.epoch === 1
    );
  });
  const positions = [];
  for (const i of range(4)) positions.push(...await submit(i % 3, `through ${i}`));
  await validator.until(() => validator.length === 4);

  await step(t, "setup stays on view, with its complaint and its chosen MultiCoin", async () => {
    const { boxes, votes, multiCoins, chosen } = await view("setup");
    assert.deepEqual([boxes, chosen], [[0, 1, 3], [0, 1]]);
    const complaints = votes.flatMap(({ voter, complaints }) =>
      complaints.map((it) => [voter, it])
    );
    assert.deepEqual(complaints, [[1, 3]]);
    const head = multiCoins.find(({ isHead }) => isHead);
    assert.deepEqual(head.dealers, chosen);
    assert.equal((await view(`election?epoch=0&round=6&id=${head.id}`)).decision.bit, 1);
    const { traces } = await view("actors?steps=*");
    const { steps } = traces.find(({ chart }) => chart === "beaconSetup");
    assert.ok(steps.some(({ active }) => active[0].endsWith("dealingKeyBox")));
  });

  await step(
    t,
    "heads, batches and votes are the validator's own, and asking wants no secret",
    () => {
      const { currentEpoch } = validator.state;
      const wanted = [...currentEpoch.voting.wanted.keys()];
      const batches = new Map();
      const ordering = new Ordering(currentEpoch.voting.ordering.electorate);
      for (const head of currentEpoch.voting.ordering.heads) {
        for (const { hash } of ordering.next().units) batches.set(hash.slice(0, 12), head.round);
      }
      const { units } = inspector.dag(1, 8, 10);
      assert.ok(units.filter(({ isHead }) => isHead).length >= 4);
      for (const { id, batch } of units) assert.equal(batch, batches.get(id));
      for (const { id, round, isHead } of inspector.dag(1, 100, undefined).units) {
        const { decision, rounds, head } = inspector.election(1, round, id);
        assert.equal(head?.id === id, isHead);
        if (isHead) assert.equal(decision.bit, 1);
        if (!decision) continue;
        assert.ok(decision.by.parents[decision.bit] >= committee.quorum);
        assert.equal(rounds.at(-1).common, decision.bit);
      }
      assert.deepEqual([...currentEpoch.voting.wanted.keys()], wanted);
    },
  );

  await step(t, "an entry is traced to the unit that carried it", async () => {
    for (const position of positions) {
      const { unit, timeMs } = await view(`provenance?position=${position}`);
      assert.equal(timeMs, validator.entries(position, 1)[0].timeMs);
      assert.ok(Math.abs(timeMs - Date.now()) < 60_000);
      const { store } = validator.state.currentEpoch;
      const [carrier] = store.dag.variants(unit);
      assert.ok(Buffer.from(store.payloadOf(carrier)).includes(`through ${position}`));
    }
  });

  await step(
    t,
    "the latest RBC instances can be stepped through, and no more are kept",
    async () => {
      await validator.toss(0);
      const { traces } = await view("actors?steps=*");
      const instances = traces.filter(({ chart }) => chart === "rbc");
      assert.equal(instances.length, KEPT_INSTANCES);
      assert.ok(traces.every(({ steps }) => steps.length <= KEPT_STEPS));
      assert.ok(traces.some(({ chart }) => chart === "toss"));
      const { steps } = instances.find(({ status }) => status === "done");
      assert.deepEqual(steps.at(-1).active, ["rbc.delivered"]);
      assert.equal(steps[0].facts.commits.heard.length, 0);
      assert.ok(steps.at(-1).facts.commits.heard.length >= committee.quorum);
    },
  );

  await step(t, "a failed actor shows its restart and its error, in the terminal too", async () => {
    const ticket = {
      resolve() {
        throw new Error("broken \x1b[2J on purpose");
      },
    };
    const subject = { kind: "entry", number: 0 };
    validator.state.mail.post("beacon", { type: "request", subject, ticket });
    const beacon = await waitFor(
      "the beacon runs again",
      async () =>
        flatten((await view("actors")).tree)
          .find(({ id, restarts, status }) => id === "beacon" && restarts && status === "active"),
    );
    assert.equal(beacon.restarts, 1);
    const { stdout } = await aleph(["inspect", "--url", url]);
    emitted.push(stdout);
    assert.match(stdout, /├─ beacon +serving {2}restarts: 1, last error: broken \\u001b\[2J on/);
    assert.match(stdout, /\n {6}├─ voter +\w/);
  });

  await step(t, "promtool accepts the metrics, and they count what happened", async () => {
    const { text } = await get("/metrics");
    const promtool = new Deno.Command("promtool", {
      args: ["check", "metrics"],
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    await new Blob([text]).stream().pipeTo(promtool.stdin);
    const { code, stderr } = await promtool.output();
    assert.deepEqual([code, new TextDecoder().decode(stderr)], [0, ""]);
    for (
      const line of [
        "aleph_log_entries 4",
        "aleph_order_latency_seconds_count 2",
        "aleph_actor_restarts_total 1",
        'aleph_state{state="ordering"} 1',
        'aleph_peer_up{peer="2"} 0',
        'aleph_peer_up{peer="3"} 1',
      ]
    ) assert.ok(text.includes(`\n${line}\n`), line);
    const manual = Deno.readTextFileSync(new URL("../../docs/inspector.md", import.meta.url));
    for (const [, name] of text.matchAll(/# TYPE aleph_(\w+)/g)) {
      assert.ok(manual.includes(`\`${name}\``), `docs/inspector.md lacks ${name}`);
    }
  });

  await step(t, "bad questions get clear answers, and no file outside the page", async () => {
    const statusOf = async (path) => (await get(`/inspector/${path}`)).status;
    for (const path of ["dag?rounds=-1", "election?epoch=x", "provenance"]) {
      assert.equal(await statusOf(path), 400, path);
    }
    for (const path of ["provenance?position=9", "..%2fhost%2fnode.ts", "none.ts", "lib/x.js"]) {
      assert.equal(await statusOf(path), 404, path);
    }
    assert.equal(await view("dag?epoch=99"), null);
    assert.equal(await view("election?epoch=1&round=99999&id=00"), null);
    assert.equal((await view("dag?rounds=999999999999&to=999999999999")).from, 0);
  });

  await step(t, "a validator by itself offers no controls", async () => {
    assert.equal((await view("overview")).controlUrl, undefined);
  });

  await step(t, "a change shows its phases, and then ranks are shown as numbers", async () => {
    const change = proposeChange(validator.committee, 0, { removed: [2] });
    const approve = (it) =>
      assert.equal(
        it.handIn(approvalOf(it.committee, it.standing, it.state.signer, change, Date.now())),
        undefined,
      );
    const factsOf = async (id) =>
      flatten((await view("actors")).tree).find((it) => it.id === id).facts;
    // After each step of the actors that handle its secrets, so that no phase passes unseen.
    const samples = [];
    const sampling = validator.actor.system.inspect(({ type, actorRef }) => {
      if (type !== "@xstate.snapshot" || !["resharing", "notes", "keys"].includes(actorRef.id)) {
        return;
      }
      inspector.watch();
      samples.push(JSON.stringify([inspector.overview(), inspector.actors(() => false).tree]));
    });
    approve(validator);
    await validator.until(() => !!validator.status().change);
    const { phase, "waiting for": awaited } = await factsOf("resharing");
    assert.deepEqual([phase, awaited], ["approving", "1, 2, 3"]);
    validators.slice(1).forEach(approve);
    await validator.until(() => validator.committee.ordinal === 1);
    const { sinceEpoch } = validator.committee;
    await waitFor("the short epoch is over", () => {
      inspector.watch();
      return validators.every((it) => it.state.currentEpoch?.epoch > sinceEpoch);
    });
    sampling.unsubscribe();
    emitted.push(...samples);
    for (const text of ["approval by 0", '"phase":"dealing"', '"keys of members":"0, 1, 3"']) {
      assert.ok(samples.some((it) => it.includes(text)), text);
    }
    const [position] = await submit(2, "by rank 2");
    await validator.until(() => validator.length > position);
    const dag = await view("dag?rounds=100");
    const sorted = (numbers) => [...new Set(numbers)].sort();
    assert.deepEqual([dag.members, sorted(dag.units.map((it) => it.creator))], [[0, 1, 3], [
      0,
      1,
      3,
    ]]);
    const { id, round } = dag.units.find(({ creator }) => creator === 3);
    const { candidate, rounds } = await view(`election?epoch=${dag.epoch}&round=${round}&id=${id}`);
    assert.deepEqual([candidate.creator, sorted(rounds[0].ballots.map((it) => it.creator))], [3, [
      0,
      1,
      3,
    ]]);
    assert.deepEqual((await factsOf("creator"))["units in the round below"].among, [0, 1, 3]);
    const { traces } = await view("actors?steps=*");
    const recent = traces.filter(({ chart, epoch }) => chart === "rbc" && epoch >= sinceEpoch);
    assert.ok(recent.some(({ steps }) => steps.some(({ event }) => event.endsWith("from 3"))));
    assert.doesNotMatch(
      JSON.stringify(recent.map(({ id, steps }) => [id, steps])),
      /unit-2-|from 2|"sender":2/,
    );
    const phases = traces.find(({ chart }) => chart === "resharing").steps.flatMap((it) =>
      it.active
    );
    for (const it of ["change.dealing", "change.acknowledging", "dealer.dealingShare"]) {
      assert.ok(phases.includes(`resharing.${it}`), it);
    }
    assert.deepEqual((await view("setup")).founders, range(4));
  });

  await step(t, "no key, share or polynomial is in anything that was emitted", async () => {
    await viewAll();
    await view("charts");
    assert.equal(secrets.size, 8);
    assert.ok(emitted.some((line) => line.includes("an actor failed")));
    assert.deepEqual(leaksIn(emitted.join("\n"), secrets), []);
    const [{ keys }, { coinKeys }] = [identities[validator.index], validator.state.keyring];
    for (const dump of [JSON.stringify, inspect]) {
      const leaks = leaksIn(dump({ keys, coinKeys }), secrets);
      assert.deepEqual(leaks, ["signing key", "encryption key", "tossing key"]);
    }
  });

  await step(t, "viewers together get no more than their share of the thread", async () => {
    const costMs = VIEWING_BUDGET.burst / 4;
    let served = 0;
    inspector.setup = () => {
      for (const endMs = performance.now() + costMs; performance.now() < endMs;);
      return served++;
    };
    const startMs = performance.now();
    await Promise.all(range(7).map(() => view("setup")));
    const earnedMs = (performance.now() - startMs) * VIEWING_BUDGET.perSecond / 1000;
    assert.ok((served - 1) * costMs <= VIEWING_BUDGET.burst + earnedMs);
  });

  await step(t, "once nobody watches, nothing is recorded", async () => {
    await waitFor("the recorder is off", () => !inspector.recorder.isOn);
    const before = inspector.recorder.traces(() => true);
    await submit(0, "unwatched");
    assert.deepEqual(inspector.recorder.traces(() => true), before);
  });
});
