// Takes the pictures in docs/images from the demo recording.

import { join } from "node:path";
import { test } from "node:test";
import { openPage, sees } from "./support/browser.js";
import { ROOT, startAgent } from "./support/enma.js";

const SHOTS = [
  { name: "dashboard.png", view: "", second: "81", colorScheme: "light", height: 860 },
  { name: "map.png", view: "map?show=all", second: "81", colorScheme: "light", height: 830 },
  { name: "server.png", view: "servers/192.0.2.20:5432", second: "81", colorScheme: "dark", height: 1030 },
];
const SETTLE_MS = 5000;

for (const { name, view, second, colorScheme, height } of SHOTS) {
  test(name, async (t) => {
    const agent = await startAgent(t, ["replay", join(ROOT, "pcaps/site.pcap.zst")]);
    const screen = { viewport: { width: 1280, height }, deviceScaleFactor: 1.5, colorScheme };
    const page = await openPage(t, `${agent.address}#/${view}`, screen);
    await page.getByRole("button", { name: "Pause" }).click();
    await page.getByLabel("Position").fill(second);
    await page.getByLabel("Position").blur();
    await page.mouse.move(0, 0);
    await sees(page, ".badge", /Slow|Held up/);
    await page.waitForTimeout(SETTLE_MS);
    await page.screenshot({ path: join(ROOT, "docs/images", name) });
  });
}
