import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { assertUsable, openPage, openTab, sees, until } from "./support/browser.js";
import { freePort, run, scratch, startAgent } from "./support/enma.js";
import { outage, SERVERS } from "./support/scenes.js";
import { startSite } from "./support/site.js";

const TOKEN = "a token for the tests only".replaceAll(" ", "-");

/** A real nginx that serves the agent under /enma/ over HTTPS. */
async function startProxy(t, port, agent) {
  const [key, certificate] = [scratch("key.pem"), scratch("certificate.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost".split(
    " ",
  );
  execFileSync("openssl", [...request, "-keyout", key, "-out", certificate], { stdio: "ignore" });
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (use) => `${use}_temp_path ${scratch(use)};`,
  );
  const settings = `
    daemon off; master_process off; user root; pid ${scratch("nginx.pid")}; events {}
    http {
      access_log off; ${folders.join(" ")}
      server {
        listen 127.0.0.1:${port} ssl; ssl_certificate ${certificate}; ssl_certificate_key ${key};
        location /enma/ {
          proxy_pass ${agent.address};
          proxy_http_version 1.1;
          proxy_set_header Host $http_host;
          proxy_set_header Upgrade $http_upgrade;
          proxy_set_header Connection $http_connection;
        }
      }
    }`;
  const nginx = run(t, "nginx", ["-e", "stderr", "-c", scratch("nginx.conf", settings)]);
  await until(
    "nginx to listen",
    () => nginx.assertRunning() ?? fetch(`http://127.0.0.1:${port}/`).catch(() => null),
  );
}

test("behind nginx at an HTTPS sub-path one logs in, gives an order and logs out", async (t) => {
  const port = await freePort();
  const address = `https://localhost:${port}/enma/`;
  const access = ["--url", address, "--token-file", scratch("token", TOKEN)];
  await startProxy(t, port, await startAgent(t, ["replay", outage(600), ...access]));
  const page = await openPage(t, `${address}#/dispatch`, {
    ignoreHTTPSErrors: true,
    expected: /status of 401/,
  });

  await page.getByLabel("Token").fill("not the token at all");
  await page.keyboard.press("Enter");
  await sees(page, "[role=alert]", "That is not the token.");
  await assertUsable(page);
  await page.getByLabel("Token").fill(TOKEN);
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: `Drain ${SERVERS[0]}` }).click();
  await page.getByRole("dialog").getByRole("button", { name: "Drain" }).click();
  await sees(page, ".weights", "Drained");

  await page.reload();
  await openTab(page, "Agent");
  await page.getByRole("button", { name: "Log out" }).click();
  await sees(page, "h1", "Log in");
});

test("a read-only agent offers no orders", async (t) => {
  const agent = await startAgent(t, ["replay", outage(600), "--read-only"]);
  const page = await openPage(t, `${agent.address}#/dispatch`);
  await sees(page, ".weights", SERVERS[0]);
  await sees(page, ".page-head", "read-only");
  assert.equal(await page.getByRole("button", { name: /Drain|Pin/ }).count(), 0);
  assert.ok(await page.getByRole("button", { name: "Pause" }).isDisabled());
});

test("a hub shows a lost sensor, a failing balancer and a failing alert receiver", async (t) => {
  const { watch } = await startSite(t);
  const [east, west] = [await startAgent(t, watch), await startAgent(t, watch)];
  const hub = await startAgent(t, [
    ...["hub", "--sensor", `east=${east.address}`, "--sensor", `west=${west.address}`],
    ...["--haproxy-socket", scratch("absent.sock"), "--webhook", `http://127.0.0.1:${await freePort()}/`],
    ...["--config", scratch("hub.toml", '[alerts]\ngroup_wait = "1s"\n')],
  ]);
  const page = await openPage(t, hub.address);
  await sees(page, "h1", "Both servers are running.");
  await sees(page, ".capture-bar", "Sensors2 of 2");
  await sees(page, ".notice", /Balancer.*absent\.sock/);

  await west.stop();
  await sees(page, ".capture-bar", "Sensors1 of 2");
  await sees(page, ".brief", /west.*Blind sensor/);
  await sees(page, ".notice", "Alert receiver");
  await sees(page, "h1", "Both servers are running.");
  await page.getByRole("link", { name: "Incident", exact: true }).click();
  await sees(page, "h1", "Blind sensor west");
  await openTab(page, "Agent");
  await sees(page, ".peers tr", /west.*Failing/);
  await sees(page, ".peers tr", /east.*Working/);
  await assertUsable(page);
});
