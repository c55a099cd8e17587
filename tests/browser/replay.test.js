import assert from "node:assert/strict";
import { test } from "node:test";
import { assertUsable, openPage, openTab, sees, until } from "./support/browser.js";
import { Capture, START } from "./support/capture.js";
import { scratch, startAgent } from "./support/enma.js";
import { outage, SERVERS } from "./support/scenes.js";

test("a replay pauses, seeks both ways, changes speed and plays again", async (t) => {
  const agent = await startAgent(t, ["replay", outage(), "--speed", "0.25"]);
  const page = await openPage(t, agent.address);
  await page.getByRole("button", { name: "Pause" }).click();
  await sees(page, ".pulse", "Paused");

  await page.getByLabel("Position").fill("46");
  await sees(page, "h1", `${SERVERS[1]} is refusing connections.`);
  await until("the seek to end", async () => (await agent.get("status")).replay.state === "paused");
  assert.ok(Math.abs((await agent.get("status")).time - START - 46) <= 1);
  await assertUsable(page);

  await page.getByLabel("Position").fill("20");
  await sees(page, "h1", "All 3 servers are running.");
  await openTab(page, "Incidents");
  await sees(page, ".empty", "No incidents");

  await page.getByLabel("Speed").selectOption("100");
  await page.getByRole("button", { name: "Play", exact: true }).click();
  await sees(page, ".pulse", "Replay ended");
  await sees(page, "table.incidents", /Restart.*10 s/);

  await page.getByLabel("Speed").selectOption("1");
  await page.getByRole("button", { name: "Play again" }).click();
  await sees(page, ".empty", "No incidents");
  assert.equal((await agent.get("status")).replay.speed, 1);
});

test("typing and focus survive the stream's updates", async (t) => {
  const agent = await startAgent(t, ["replay", outage(600), "--speed", "5"]);
  const page = await openPage(t, agent.address);
  await sees(page, "table.servers", SERVERS[2]);
  await page.keyboard.press("/");
  await page.keyboard.type("192.0.2", { delay: 150 });
  await page.keyboard.press("Enter");
  await page.keyboard.press("j");
  const focused = await page.locator(":focus").innerText();
  await sees(page, "table.incidents", "Restart");
  assert.equal(await page.getByRole("searchbox").inputValue(), "192.0.2");
  assert.ok(SERVERS.includes(focused));
  assert.equal(await page.locator(":focus").innerText(), focused);
});

test("of 500 servers the one in trouble comes first, and search finds any other", async (t) => {
  const capture = new Capture();
  const address = (number) => `10.0.${Math.floor(number / 250)}.${(number % 250) + 1}:80`;
  for (let number = 0; number < 500; number += 1) {
    for (let time = number / 500; time < 20; time += number === 377 ? 0.1 : 4) {
      if (number === 377 && time > 12) capture.refusal(time, address(number));
      else capture.request(time, address(number));
    }
  }
  const agent = await startAgent(t, ["replay", capture.write(scratch("fleet.pcap")), "--speed", "1000"]);
  const page = await openPage(t, agent.address);
  const rows = page.locator("table.servers tbody tr");
  await sees(page, ".pulse", "Replay ended");
  await sees(page, ".card-head", /1restart.*499running/);
  assert.match(await rows.first().innerText(), new RegExp(address(377)));
  assert.equal(await rows.count(), 15);

  await page.getByRole("link", { name: "Show all 500 servers" }).click();
  await until("every row", async () => (await rows.count()) === 500);
  await page.getByRole("searchbox").fill("10.0.1.250");
  await until("one row", async () => (await rows.count()) === 1);
  await page.reload();
  await sees(page, "table.servers", address(499));
  assert.equal(await rows.count(), 1);
  await page.getByRole("searchbox").fill("nothing like it");
  await sees(page, ".empty", "No server matches");
});
