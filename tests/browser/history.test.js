import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { assertUsable, openPage, openTab, sees, until } from "./support/browser.js";
import { scratch, startAgent } from "./support/enma.js";
import { CRAWLER, startShop } from "./support/shop.js";

/** Moves all that history holds ten minutes back, which spares the test the wait. */
function age(state) {
  const [seconds, nanos] = [600, 600e9];
  const script = `UPDATE samples SET second = second - ${seconds}; UPDATE details SET second = second - ${seconds};
    UPDATE states SET began = began - ${nanos}, ended = ended - ${nanos};
    UPDATE incidents SET began = began - ${nanos}, ended = ended - ${nanos}; UPDATE notes SET time = time - ${nanos}`;
  const run = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])";
  execFileSync("python3", ["-c", run, join(state, "history.sqlite"), script]);
}

test("after a restart, an incident of ten minutes ago shows the slow route and the heavy client of its time", async (t) => {
  const shop = await startShop(t);
  const state = scratch("shop-state");
  const args = [...shop.watch, "--state-dir", state];
  const agent = await startAgent(t, args);
  await until(
    "a healthy past",
    async () => (await agent.get(`servers/${shop.address}`)).totals?.responses > 600,
  );
  agent.command("note", "Exports <b>enabled</b>");
  // Ranges are of whole seconds, and the note's own counts as before it.
  await sleep(1500);
  const stopCrawling = shop.crawl();
  await until("harm", async () => (await agent.get("incidents")).incidents[0]?.harmed > 400);
  stopCrawling();
  await until("the recovery", async () => (await agent.get("incidents")).incidents.every(({ to }) => to));
  await agent.stop();
  age(state);

  const restarted = await startAgent(t, args);
  const page = await openPage(t, `${restarted.address}#/servers/${shop.address}?range=5m`);
  await sees(page, ".ranked", "/checkout");
  assert.equal(await page.locator(".ranked", { hasText: /export|127\.0\.0\.99/ }).count(), 0);

  await openTab(page, "Incidents");
  await page.getByLabel("Search incidents").fill("/export");
  await page.locator(".incidents .row-link").last().click();
  const first = (title) => `.card:has(h2:text-is("${title}")) tbody tr:first-child`;
  await page.getByRole("link", { name: "Slowest" }).click();
  await sees(page, first("Routes"), "/export/{id}");
  await sees(page, first("Clients"), CRAWLER);
  await sees(
    page,
    '.card:has(h2:text-is("New in this incident"))',
    new RegExp(`/export/\\{id\\}.*${CRAWLER}`, "s"),
  );
  await sees(page, ".figure", /Clients harmed\s*[1-9]/);
  assert.equal(await page.getByText("Lowest weight").count(), 0, "no balancer uses a lone server's weight");
  await assertUsable(page);

  await page.getByRole("link", { name: "Open the charts at this time" }).click();
  await sees(page, first("Clients"), CRAWLER);
  await sees(page, 'tr:has-text("/checkout") .longest', /^[\d.]+ s$/);
  await sees(page, ".markers", "Exports <b>enabled</b>");
  await page.getByRole("link", { name: "Compare before and after" }).click();
  await sees(page, 'tr:has(.change):has-text("/checkout")', "Slower");
  await sees(page, 'tr:has(.change):has-text("/export")', "New");
  await assertUsable(page);
});
