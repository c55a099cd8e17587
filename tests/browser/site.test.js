import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { assertUsable, openPage, openTab, sees, until } from "./support/browser.js";
import { report, ROOT, startAgent } from "./support/enma.js";
import { outage } from "./support/scenes.js";

const SITE = join(ROOT, "pcaps/site.pcap.zst");
const DATABASE = "192.0.2.20:5432";
const PHONE = { viewport: { width: 390, height: 800 }, hasTouch: true };

test("a locked database is told once, with the path to it, and has a page and a place on the map", async (t) => {
  const agent = await startAgent(t, ["replay", SITE, "--speed", "100"]);
  await until("the end", async () => (await agent.get("status")).replay.state === "ended");
  const root = (await agent.get(`incidents?server=${DATABASE}`)).incidents.at(-1);
  const page = await openPage(t, agent.address);
  await sees(page, "h1", "servers are running");
  await page.evaluate(() => {
    window.headlines = new Set();
    const note = () => window.headlines.add(document.querySelector("h1")?.textContent);
    new MutationObserver(note).observe(document.body, {
      subtree: true,
      childList: true,
      characterData: true,
    });
  });
  await agent.post("replay", { paused: true, seek: (root.from + root.to) / 2 });

  await sees(page, "h1", new RegExp(`^PostgreSQL at ${DATABASE} .* and holds up \\d servers`));
  await sees(page, ".pulse", "Paused");
  assert.equal(await page.locator(".brief").count(), 1);
  await sees(page, ".path", /192\.0\.2\.10:80.*192\.0\.2\.1\d:8000.*PostgreSQL/s);
  await sees(page, ".servers tr:has-text('192.0.2.10:80')", "Held up");
  await sees(page, ".servers tr:has-text('192.0.2.10:80') .response_p95", /\d+ stuck/);
  assert.doesNotMatch(await page.evaluate(() => [...window.headlines].join()), /No web server/);
  await assertUsable(page);

  await page.getByRole("link", { name: "Show on the map" }).click();
  await sees(page, ".tier:last-child .node.alarming", /PostgreSQL.*stuck/s);
  assert.equal(await page.locator(".node", { hasText: "DNS" }).count(), 0, "it opens on the failing path");
  await assertUsable(page);
  await page.keyboard.press("j");
  await page.keyboard.press("ArrowRight");
  await page.keyboard.press("ArrowRight");
  await page.keyboard.press("Enter");
  await sees(page, "h1", `PostgreSQL at ${DATABASE}`);
  await sees(page, ".card:has(h2:text-is('Operations')) tbody tr:first-child", /^select /);
  await sees(page, ".card:has(h2:text-is('Callers'))", "192.0.2.11");
  await assertUsable(page);

  await openTab(page, "Incidents");
  await sees(page, ".victims-toggle", /\d victims/);
  assert.equal(await page.locator(".incidents", { hasText: "Held up" }).count(), 0);
  await page.locator(".victims-toggle").first().click();
  await page.locator("tr.folded .row-link").first().click();
  await sees(page, ".notice", `PostgreSQL at ${DATABASE}`);
});

test("a site's report fits a phone, and a finger zooms its charts", async (t) => {
  const address = report(SITE);
  const page = await openPage(t, address, { ...PHONE, colorScheme: "dark" });
  for (const [view, selector] of [
    ["map?show=all", ".node"],
    [`servers/${DATABASE}`, ".ranked"],
    ["", ".brief"],
  ]) {
    await page.goto(`${address}#/${view}`);
    await sees(page, selector, /\w/);
    await assertUsable(page);
  }
  await page.getByRole("link", { name: "Charts", exact: true }).first().click();
  const { x, y } = await page.locator(".u-over").first().boundingBox();
  assert.ok(y < PHONE.viewport.height, "the link lands on the charts");

  const [before, touch] = [page.url(), await page.context().newCDPSession(page)];
  for (const [type, right] of [
    ["touchStart", 40],
    ["touchMove", 90],
    ["touchMove", 140],
    ["touchEnd", null],
  ]) {
    const touchPoints = right === null ? [] : [{ x: x + right, y: y + 20 }];
    await touch.send("Input.dispatchTouchEvent", { type, touchPoints });
  }
  await until("the zoom", () => page.url() !== before);
});

test("a map that is longer than a sheet begins on the first", async (t) => {
  const page = await openPage(t, `${report(SITE)}#/map?show=all`);
  await sees(page, ".node", "Redis");
  // The outline has the headings of the printed sheets as plain text.
  const sheet = await page.pdf({ format: "A4", pageRanges: "1", tagged: true, outline: true });
  assert.ok(sheet.includes("/Title (Port 80)"));
});

test("the map of 500 services shows the failing one, and finds any other", async (t) => {
  const agent = await startAgent(t, ["replay", outage(10), "--speed", "100"]);
  await until("the end", async () => (await agent.get("status")).replay.state === "ended");
  const services = Array.from({ length: 500 }, (_, place) => `192.0.2.200:${6000 + place}`);
  const calls = { rate: 9, failure_rate: 0, mean: 0.001, in_flight: 0, stuck: 0 };
  const page = await openPage(t, "about:blank");
  await page.route(/api\/v1\/map/, async (route) => {
    const callers = [{ host: "192.0.2.1", ...calls }];
    const more = services.map((server) => ({ server, host: "192.0.2.200", ...calls, callers }));
    await route.fulfill({ json: { nodes: [...(await agent.get("map")).nodes, ...more] } });
  });
  await page.routeWebSocket(/stream/, (socket) =>
    socket.connectToServer().onMessage((text) => {
      const update = JSON.parse(text);
      const row = (server, place) => ({
        ...update.servers[0],
        server,
        protocol: "redis",
        state: place === 321 ? "crash" : "running",
      });
      socket.send(update.full ? JSON.stringify({ ...update, services: services.map(row) }) : text);
    }),
  );
  await page.goto(`${agent.address}#/map`);
  await sees(page, ".node.alarming", "port 6321");
  assert.equal(await page.locator(".node").count(), 3);
  await page.getByRole("link", { name: "Whole site" }).click();
  await sees(page, ".tier:last-child", /^Redis, port 6321.*Show 493 more$/s);
  await assertUsable(page);
  await page.getByLabel("Search services").fill("6444");
  await sees(page, ".tier:last-child", /^Redis, port 6444/);
});
