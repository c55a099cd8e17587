import assert from "node:assert/strict";
import { test } from "node:test";
import { assertUsable, openPage, openTab, sees, until } from "./support/browser.js";
import { Capture, START } from "./support/capture.js";
import { report, scratch } from "./support/enma.js";
import { outage, SERVERS } from "./support/scenes.js";

const address = report(outage());
const serverPage = `${address}#/servers/${SERVERS[1]}`;

function shownRange(page) {
  const query = new URLSearchParams(page.url().split("?")[1]);
  return ["from", "to"].map((name) => Number(query.get(name)) - START);
}

test("the report tells of the incident in every view, from its one file", async (t) => {
  const page = await openPage(t, "about:blank", { offline: true });
  const fetched = [];
  page.on("request", (request) => request.url().startsWith("data:") || fetched.push(request.url()));
  await page.goto(address);
  await sees(page, "h1", `Restart at ${SERVERS[1]} for 10 s.`);
  await sees(page, ".pulse", "Report");
  await sees(page, ".servers tbody tr:first-child:has(.stretch.alarming)", SERVERS[1]);

  await page.getByRole("link", { name: "Incident", exact: true }).click();
  await sees(page, ".events", /Restart.*Weight.*Over/s);
  await page.getByRole("link", { name: "Open the charts at this time" }).click();
  await sees(page, ".diagram .current", "Restart");
  await sees(page, "section:has(h2:text('Routes')) tbody tr:first-child", "/orders/{id}");
  await page.getByRole("link", { name: "Slowest" }).click();
  await sees(page, "section:has(h2:text('Routes')) tbody tr:first-child", "/search");
  await page.getByRole("link", { name: "Hosts" }).click();
  await sees(page, ".ranking", "shop.example");

  await openTab(page, "Dispatch");
  await sees(page, ".weights", SERVERS[0]);
  assert.equal(await page.getByRole("button", { name: /Drain|Pin/ }).count(), 0);
  await openTab(page, "Capture");
  await sees(page, ".facts", "HTTP responses2,600");
  assert.deepEqual(fetched, [address]);
});

test("a server's idle minutes count in its mean, in the middle of a capture or at its end", async (t) => {
  const capture = new Capture();
  for (let second = 0; second < 1000; second += 1) {
    capture.request(second, SERVERS[0]);
    if (second < 100 || second >= 900) capture.request(second + 0.2, SERVERS[1]);
    if (second < 200) capture.request(second + 0.4, SERVERS[2]);
  }
  const page = await openPage(t, report(capture.write(scratch("idle.pcap"))));
  for (const server of SERVERS.slice(1)) await sees(page, `tr:has-text('${server}') .request_rate`, "0.2/s");
  await page.getByRole("link", { name: SERVERS[1] }).click();
  await sees(page, ".figure", "Requests, mean0.2/s");
});

test("the charts share one cursor and one zoom, and a link keeps it", async (t) => {
  const page = await openPage(t, serverPage);
  const plot = page.locator(".u-over").first();
  await plot.waitFor();
  const box = await plot.boundingBox();
  const point = (seconds) => page.mouse.move(box.x + (box.width * seconds) / 90, box.y + 40, { steps: 4 });

  await point(45);
  await sees(page, "time-chart:has-text('Timeouts and refusals')", /Restart.*Refused10\/s/);
  const times = await page.locator(".chart-time").allInnerTexts();
  assert.equal(times.length, await page.locator("time-chart").count());
  assert.equal(new Set(times).size, 1);

  await point(10);
  await page.mouse.down();
  await point(30);
  await page.mouse.up();
  await sees(page, ".range-shown.fixed", /\d/);
  const [from, to] = shownRange(page);
  assert.ok(Math.abs(from - 10) <= 1 && Math.abs(to - 30) <= 1, `${from} to ${to}`);

  await page.reload();
  await sees(page, ".figure", /Failures, mean0\/sPeak 0\/s/);
  await plot.dblclick();
  await sees(page, ".shading", "Restart");
  assert.equal(page.url(), serverPage);
});

test("the keyboard reaches the views, rows, cursor and zoom", async (t) => {
  const page = await openPage(t, address);
  await sees(page, ".servers tbody tr:first-child", SERVERS[1]);
  await page.keyboard.press("j");
  await page.keyboard.press("Enter");
  await sees(page, "h1", new RegExp(`^${SERVERS[1]}`));

  await page.locator(".chart-plot:has(canvas)").first().focus();
  for (const key of ["Home", "Shift+ArrowRight", "ArrowRight"]) await page.keyboard.press(key);
  await sees(page, "time-chart:last-child .chart-time", "15:06:51");
  await page.keyboard.press("+");
  await until("the zoom", () => Math.abs(shownRange(page)[1] - shownRange(page)[0] - 45) <= 1);

  await page.keyboard.press("2");
  await sees(page, "h1", "Incidents");
  await page.keyboard.press("?");
  await sees(page, "dialog", "Keyboard shortcuts");
});

test("the time zone and the theme are switched and remembered", async (t) => {
  const page = await openPage(t, `${address}#/incidents`, {
    timezoneId: "Asia/Kolkata",
    colorScheme: "dark",
  });
  const background = () => page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
  await sees(page, "td.started", "20:37:20");
  const dark = await background();
  await page.getByRole("button", { name: "Local" }).click();
  await page.getByRole("button", { name: "Switch to the light theme" }).click();
  await page.reload();
  await sees(page, "td.started", "15:07:20");
  assert.notEqual(await background(), dark);
});

for (const [colorScheme, width] of [
  ["light", 1360],
  ["dark", 820],
  ["light", 360],
]) {
  test(`every view fits and is accessible in the ${colorScheme} theme at ${width} pixels`, async (t) => {
    const page = await openPage(t, address, { colorScheme, viewport: { width, height: 800 } });
    const incident = await page.getByRole("link", { name: "Incident", exact: true }).getAttribute("href");
    const views = [
      ["#/", ".stretch.alarming"],
      [`#/servers/${SERVERS[1]}`, ".server-layout canvas"],
      ["#/incidents", "table.incidents"],
      [incident, "canvas"],
      ["#/dispatch", "table.weights"],
      ["#/agent", ".trio"],
    ];
    for (const [view, landmark] of views) {
      await page.goto(address + view);
      await page.locator(landmark).first().waitFor();
      await assertUsable(page);
    }
  });
}

test("an error burst shows on the timeline and behind the charts of a running server", async (t) => {
  const capture = new Capture();
  for (let time = 0; time < 90; time += 0.05) {
    capture.request(time, SERVERS[0], { status: time > 40 && time < 55 ? 503 : 200 });
  }
  const page = await openPage(t, report(capture.write(scratch("errors.pcap"))));
  await sees(page, "h1", `Error burst at ${SERVERS[0]}`);
  await page.getByRole("img", { name: /States in this range: error burst, running/ }).click();
  await sees(page, ".shading", "Error burst");
  await sees(page, ".diagram .current", "Running");
});

test("a capture that is slow throughout leads with where the time goes", async (t) => {
  const capture = new Capture();
  for (let time = 0; time < 60; time += 1) capture.request(time, SERVERS[0], { wait: 0.3 });
  const page = await openPage(t, report(capture.write(scratch("slow.pcap"))));
  await sees(page, "h1", "No incident, but clients are losing time.");
  await sees(page, ".conclusion", `It is the server: a request to ${SERVERS[0]} takes`);
});

test("a link to nothing says so", async (t) => {
  const page = await openPage(t, address);
  for (const [view, text] of [
    ["#/nowhere", "There is no such view"],
    ["#/incidents/12", "There is no such incident"],
    ["#/servers/%zz", "not in this report"],
    ["#/servers/constructor", "not in this report"],
    [`#/servers/${SERVERS[0]}?from=1&to=50`, "Nothing was measured"],
    [`#/servers/${SERVERS[0]}?from=x&to=1e99&range=toString`, "Response time"],
  ]) {
    await page.goto(address + view);
    await sees(page, "main", text);
  }
});

test("a capture with no packets makes a report that says so", async (t) => {
  const page = await openPage(t, report(new Capture().write(scratch("empty.pcap"))));
  await sees(page, "h1", "No web server is in this capture.");
  await sees(page, ".empty", "No packets");
  await openTab(page, "Capture");
  await sees(page, ".figures", "Packets0");
});

test("an incident in a long capture keeps its seconds", async (t) => {
  const capture = new Capture();
  for (let time = 0; time < 6 * 3600; time += Math.abs(time - 9000) < 120 ? 0.1 : 20) {
    if (time >= 9000 && time < 9010) capture.refusal(time, SERVERS[0]);
    else capture.request(time, SERVERS[0]);
  }
  const page = await openPage(t, report(capture.write(scratch("long.pcap"))));
  await page.getByRole("link", { name: "Charts", exact: true }).click();
  await page.locator(".chart-plot:has(canvas)").first().focus();
  const seconds = [];
  for (const key of ["Home", "ArrowRight"]) {
    await page.keyboard.press(key);
    seconds.push(Number((await page.locator(".chart-time").first().innerText()).slice(-2)));
  }
  assert.equal((seconds[0] + 1) % 60, seconds[1]);
});
