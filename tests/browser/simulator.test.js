import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { openPage } from "./support/browser.js";
import { ENMA, scratch } from "./support/enma.js";

/** A4 less the page's margins, in CSS pixels. */
const PAPER = { width: 703, height: 1032 };

test("every column of the simulator's table fits on A4", async (t) => {
  const path = scratch("study.html");
  const flags = "--synthetic requests=3000 --cooperation stand-alone,icp --fail 1@50%".split(" ");
  execFileSync(ENMA, ["simulate", ...flags, "--html", path]);
  const page = await openPage(t, pathToFileURL(path).href, { viewport: PAPER });
  await page.emulateMedia({ media: "print" });
  const last = await page.getByRole("columnheader", { name: "Runs on" }).boundingBox();
  assert.ok(last.x + last.width <= PAPER.width, JSON.stringify(last));
});
