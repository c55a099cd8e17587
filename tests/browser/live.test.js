import assert from "node:assert/strict";
import { test } from "node:test";
import { assertUsable, NETWORK_NOISE, openPage, openTab, sees, until } from "./support/browser.js";
import { freePort, scratch, startAgent } from "./support/enma.js";
import { startLink, startSite } from "./support/site.js";

test("an incident is followed live, and opens from history after the agent is killed", async (t) => {
  const { servers, watch } = await startSite(t);
  const args = [...watch, "--state-dir", scratch("state")];
  const agent = await startAgent(t, args);
  const page = await openPage(t, agent.address, { expected: /ERR_CONNECTION|WebSocket connection to/ });
  await sees(page, "h1", "Both servers are running.");
  await sees(page, ".pulse", "Live");
  await sees(page, ".request_rate", /[1-9]\d*\/s/);

  servers[1].stop();
  await sees(page, "h1", `${servers[1].address} is refusing connections.`);
  await sees(page, ".servers tbody tr:first-child", new RegExp(`${servers[1].address}.*Restart`));
  await sees(page, ".weight.lowered", /\d/);
  await sees(page, ".brief", /Why.*refus.*What to do\w/is);
  assert.match(await page.title(), /is refusing connections/);
  await page.getByRole("link", { name: "Incident", exact: true }).click();
  await sees(page, ".title", "Ongoing");

  await servers[1].start();
  await sees(page, ".events", /Weight.*Over/s);
  const incident = page.url();
  const { id } = (await agent.get("incidents")).incidents.find(({ cause }) => cause === "restart");
  assert.ok(incident.endsWith(`#/incidents/${id}`));
  await until(
    "history to hold the recovery",
    async () => (await agent.get(`incidents/${id}`)).weights.at(-1).weight === 100,
  );

  await agent.stop("SIGKILL");
  await sees(page, ".banner", "Not live.");
  await startAgent(t, args, agent.port);
  await sees(page, ".pulse", "Live");

  const fresh = await openPage(t, agent.address);
  await openTab(fresh, "Incidents");
  await fresh.locator("tr", { hasText: "Restart" }).getByText(servers[1].address).click();
  await sees(fresh, ".events", /Restart.*Weight.*Over/s);
  assert.equal(fresh.url(), incident);
  await fresh.getByRole("link", { name: "Open the charts at this time" }).click();
  await sees(fresh, ".shading", "Restart");
  await sees(fresh, ".diagram .current", "Restart");
  await sees(fresh, ".figure", /Failures, mean.*Peak [1-9]/);
});

test("a server is drained, pinned and released", async (t) => {
  const { servers, watch } = await startSite(t);
  const { address } = servers[0];
  const agent = await startAgent(t, [...watch, "--agent-check", `127.0.0.1:${await freePort()}`]);
  const page = await openPage(t, `${agent.address}#/dispatch`);
  const dialog = page.getByRole("dialog");
  const row = `.weights tr:has-text("${address}")`;
  await sees(page, ".balance", /Load Balance Metric/);
  await sees(page, ".peers", "haproxy-agent");

  await page.getByRole("button", { name: `Drain ${address}` }).click();
  await dialog.getByLabel("For how long").fill("15m");
  await sees(page, "dialog", "While enma is stopped");
  await dialog.getByLabel("Note").fill("<b>kernel</b> update");
  await assertUsable(page);
  await dialog.getByRole("button", { name: "Drain" }).click();
  await sees(page, row, /Drained.*<b>kernel<\/b> update/);
  await sees(page, `${row} .weight-value`, /^0$/);
  const drained = await agent.get(`servers/${address}`);
  assert.equal(drained.weight, 0);
  assert.ok(Math.abs(drained.override.until - Date.now() / 1000 - 900) < 120);

  await page.getByRole("button", { name: `Drain ${servers[1].address}` }).click();
  await sees(page, "dialog", "No other server");
  await page.keyboard.press("Escape");

  await page.getByRole("button", { name: `Pin ${address}` }).click();
  await dialog.getByLabel("Weight").fill("35");
  await page.keyboard.press("Enter");
  await sees(page, `${row} .weight-value`, /^35$/);

  await page.getByRole("button", { name: `Release ${address}` }).click();
  await dialog.getByRole("button", { name: "Release" }).click();
  await page.getByRole("button", { name: `Drain ${address}` }).waitFor();
  assert.equal((await agent.get(`servers/${address}`)).override, null);
  assert.equal((await agent.get(`servers/${servers[1].address}`)).override, null);
});

test("on a phone, silences and drains are set, listed, extended and lifted", async (t) => {
  const { servers, watch } = await startSite(t);
  const { address } = servers[0];
  const flags = ["--agent-check", `127.0.0.1:${await freePort()}`, "--dry-run"];
  const agent = await startAgent(t, [
    ...watch,
    ...flags,
    "--webhook",
    `http://127.0.0.1:${await freePort()}/`,
  ]);
  const phone = { viewport: { width: 375, height: 740 }, expected: /status of 40[04]/ };
  const page = await openPage(t, `${agent.address}#/servers/${address}`, phone);
  const dialog = page.getByRole("dialog");
  const order = async (button, fields = {}) => {
    await page.getByRole("button", { name: button }).click();
    for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label).fill(text);
    await dialog.locator("[type=submit]").click();
  };
  const daysLeft = ({ until }) => Math.round((until - Date.now() / 1000) / 86_400);

  await order(`Silence ${address}`, { "For how long": "soon" });
  await sees(page, "dialog", "is not a duration");
  await dialog.getByLabel("For how long").fill("100d");
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: "Lift silence" }).waitFor();
  await assertUsable(page);

  await openTab(page, "Dispatch");
  await page.getByRole("button", { name: "Drain a server" }).click();
  await sees(page, "dialog", "This is a dry run");
  await assertUsable(page);
  await page.keyboard.press("Escape");
  await order("Drain a server", { "Name or address": "192.0.2.99:80" });
  await order("Silence alerts", { "A server": "everything", Note: "<i>move</i>" });
  await sees(page, ".orders", /192.0.2.99:80.*Drained.*Silenced.*everything.*<i>move<\/i>/s);
  await assertUsable(page);

  await order("Extend the drain", { "For how long": "3d" });
  await order("Extend the silence of everything", { "For how long": "2d" });
  await until("the new ends", async () => {
    const { overrides, silences } = await agent.get("status");
    return String([...overrides, ...silences].map(daysLeft)) === "3,100,2";
  });
  for (const button of [
    "Release the drain",
    "Lift the silence of everything",
    `Lift the silence of ${address}`,
  ])
    await order(button);
  await sees(page, ".card", "Nothing is drained, pinned or silenced.");

  await openTab(page, "Agent");
  await page.getByRole("button", { name: "Test webhook" }).click();
  await sees(page, ".peers", /Failing.*Cannot reach/s);
  await assertUsable(page);

  servers[0].stop();
  await page.goto(`${agent.address}#/servers/${address}`);
  await sees(page, ".title", "Restart");
  await order(`Forget ${address}`);
  await sees(page, ".notice", "not being watched now");
});

for (const [failure, how] of [
  ["cut", "is cut"],
  ["freeze", "falls silent"],
]) {
  test(`when the connection ${how} the page says so, and catches up by itself`, async (t) => {
    const { servers, watch } = await startSite(t);
    const link = await startLink(t, (await startAgent(t, watch)).port);
    const page = await openPage(t, link.address, { expected: NETWORK_NOISE });
    await sees(page, "h1", "Both servers are running.");

    link[failure]();
    await sees(page, ".banner", "Not live.");
    await sees(page, ".pulse", /Disconnected.*s old/);
    await sees(page, "h1", "Last known: ");
    assert.match(await page.title(), /^Not live/);

    servers[0].stop();
    link.mend();
    await sees(page, "h1", new RegExp(`^${servers[0].address} (is refusing connections|has stopped)`));
    await sees(page, ".brief", servers[0].address);
    await sees(page, ".pulse", "Live");
    assert.equal(await page.locator(".banner").count(), 0);
  });
}

test("an agent whose capture has stalled does not look live", async (t) => {
  const agent = await startAgent(t, (await startSite(t)).watch);
  const page = await openPage(t, "about:blank");
  await page.routeWebSocket(/stream/, (socket) =>
    socket.connectToServer().onMessage((text) => socket.send(text.replace('"stale":false', '"stale":true'))),
  );
  await page.goto(`${agent.address}#/dispatch`);
  await sees(page, ".banner", "its capture has stalled");
  assert.ok(await page.getByRole("button", { name: /Drain/ }).first().isDisabled());
});

test("an idle interface says what to check", async (t) => {
  const agent = await startAgent(t, ["watch", "--interface", "lo", "--filter", "tcp port 9"]);
  const page = await openPage(t, agent.address);
  await sees(page, ".empty", /No packets.*mirrors the servers' traffic to lo/);
  for (const [tab, hint] of [
    ["Incidents", "No incidents"],
    ["Dispatch", "enma balancer-config"],
    ["Agent", "enma test-alert"],
  ]) {
    await openTab(page, tab);
    await sees(page, ".empty", hint);
  }
});
