import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { after } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";
import { atEnd } from "./teardown.js";

/** Generous, so that the tests hold on a loaded machine. */
const PATIENCE_MS = 90_000;

/** What Chromium itself logs when a request fails, which a test that breaks the network expects. */
export const NETWORK_NOISE = /^(Failed to load resource|WebSocket connection to)/;

let browser;
after(() => browser?.close());

function chromiumPath() {
  const folders = process.env.PATH.split(delimiter);
  const found = ["chromium", "chromium-browser"]
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find(existsSync);
  assert.ok(found, "chromium is not on the PATH: install it with `apt-get install chromium`");
  return found;
}

/** A page whose test fails on any console error, exception or pop-up but those that `expected` matches. */
export async function openPage(test, address, { expected, ...options } = {}) {
  browser ??= await chromium.launch({ executablePath: chromiumPath() });
  const page = await browser.newPage({
    viewport: { width: 1360, height: 900 },
    timezoneId: "UTC",
    ...options,
  });
  const errors = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("console", (message) => {
    if (message.type() === "error" && !expected?.test(message.text())) errors.push(message.text());
  });
  page.on("pageerror", (error) => errors.push(error.stack));
  page.on("dialog", (dialog) => errors.push(`a pop-up said ${dialog.message()}`) && dialog.dismiss());
  atEnd(test, async () => {
    const seen = [...errors];
    await page.close();
    assert.deepEqual(seen, []);
  });
  await page.goto(address);
  return page;
}

/** Waits until an element that `selector` finds holds `text`. */
export async function sees(page, selector, text) {
  await page
    .locator(selector, { hasText: text })
    .first()
    .waitFor()
    .catch(async () => {
      assert.fail(`no ${selector} holds ${text}; the page says:\n${await page.locator("body").innerText()}`);
    });
}

export async function until(what, probe) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const value = await probe();
    if (value) return value;
    assert.ok(Date.now() < deadline, `gave up waiting for ${what}`);
    await sleep(50);
  }
}

export function openTab(page, name) {
  return page.getByRole("navigation").getByRole("link", { name }).click();
}

/** The page fits its window's width, and axe finds nothing against WCAG 2.1 AA. */
export async function assertUsable(page) {
  assert.ok(
    await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth),
    `${page.url()} is too wide`,
  );
  if (!(await page.evaluate(() => "axe" in window))) {
    await page.evaluate(readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8"));
  }
  const rules = { runOnly: ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"], preload: false };
  const { violations } = await page.evaluate((options) => window.axe.run(options), rules);
  const faults = violations.flatMap(({ nodes }) =>
    nodes.map((node) => `${node.html}: ${node.failureSummary}`),
  );
  assert.deepEqual(faults, [], page.url());
}
