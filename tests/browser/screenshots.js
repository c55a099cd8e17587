// Takes the pictures in docs/images from the demo recording.

import { join } from "node:path";
import { test } from "node:test";
import { openPage, sees } from "./support/browser.js";
import { ROOT, startAgent } from "./support/enma.js";

const IN_THE_TROUBLE = "33";
const AFTER_IT = "79";

test("screenshots", async (t) => {
  const agent = await startAgent(t, ["replay", join(ROOT, "pcaps/demo.pcap.zst"), "--speed", "0.01"]);
  const page = await openPage(t, agent.address, {
    viewport: { width: 1280, height: 790 },
    deviceScaleFactor: 1.5,
  });
  const shoot = async (name, position) => {
    await page.getByLabel("Position").fill(position);
    await page.getByLabel("Position").blur();
    await page.waitForTimeout(5000);
    await page.screenshot({ path: join(ROOT, "docs/images", name) });
  };
  await shoot("dashboard.png", IN_THE_TROUBLE);
  await sees(page, "h1", "is short of workers");
  await page.emulateMedia({ colorScheme: "dark" });
  await page.getByRole("link", { name: "Charts", exact: true }).click();
  await shoot("server.png", AFTER_IT);
});
