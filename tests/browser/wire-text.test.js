import assert from "node:assert/strict";
import { test } from "node:test";
import { openPage, sees } from "./support/browser.js";
import { Capture } from "./support/capture.js";
import { report, scratch, startAgent } from "./support/enma.js";

const PATH = "/</script><img/src=x/onerror=alert(1)><!--";
// A host or SNI is cut at its first slash, since what follows may be a credential.
const HOST = "<u>host.example";
const SOFTWARE = '"><marquee>server</marquee>';
const SNI = "<u>sni.example";
const FILE = "<u>file.pcap";

const capture = new Capture();
for (let time = 0; time < 20; time += 0.2) {
  capture.request(time, "192.0.2.1:80", { path: PATH, host: HOST, software: SOFTWARE });
  capture.encrypted(time, "192.0.2.2:443", SNI);
}
const file = capture.write(scratch(FILE));

const places = {
  "on the dashboard": async (t) => (await startAgent(t, ["replay", file, "--speed", "1000"])).address,
  "in the report": () => report(file),
};

for (const [place, start] of Object.entries(places)) {
  test(`markup in a path, Host, Server header, SNI or file name stays text ${place}`, async (t) => {
    const address = await start(t);
    const page = await openPage(t, address);
    for (const [view, selector, text] of [
      ["", ".capture-bar", FILE],
      ["servers/192.0.2.1:80", ".ranking", PATH],
      ["servers/192.0.2.1:80", ".page-head", SOFTWARE],
      ["servers/192.0.2.1:80?rank=hosts", ".ranking", HOST],
      ["servers/192.0.2.2:443", ".ranking", SNI],
    ]) {
      await page.goto(`${address}#/${view}`);
      await sees(page, selector, text);
      assert.equal(await page.locator("img, u, marquee").count(), 0);
    }
  });
}
