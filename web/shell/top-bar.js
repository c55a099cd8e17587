// The top of every view: the tabs, whether the page is live, and the reader's preferences.

import { icon, iconButton } from "../components/icons.js";
import { failingPeers } from "../components/peers.js";
import { pressingOutages } from "../data/outages.js";
import { isOutOfDate, isReport, liveness, now, silence, status, store } from "../data/store.js";
import { moment, timeOfDay, zoneName } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { count, elapsed, sentence } from "../lib/format.js";
import { theme, toggleTheme, toggleZone, usesUtc } from "../lib/preferences.js";
import { route, viewLink } from "../lib/route.js";
import { showShortcuts } from "./shortcuts.js";

const WORDS = {
  live: "Live",
  lost: "Disconnected",
  stale: "Stale",
  report: "Report",
  playing: "Replay",
  paused: "Paused",
  seeking: "Seeking",
  ended: "Replay ended",
};

export function brand() {
  return h(
    "a.brand",
    { href: "#/", "aria-label": "enma" },
    h("span.logo", null, icon("pulse")),
    h("span.wordmark", null, "enma"),
  );
}

export function topBar() {
  const zone = usesUtc()
    ? "Times are in UTC. Switch to local time"
    : `Times are local (${zoneName(now())}). Switch to UTC`;
  const dark = theme() === "dark";
  return h(
    "div.top-bar",
    null,
    brand(),
    tabs(),
    pulse(),
    h(
      "div.preferences",
      null,
      h("button.plain", { type: "button", title: zone, onclick: toggleZone }, usesUtc() ? "UTC" : "Local"),
      iconButton(dark ? "sun" : "moon", `Switch to the ${dark ? "light" : "dark"} theme`, toggleTheme, {
        class: "plain",
      }),
      iconButton("keyboard", "Keyboard shortcuts", showShortcuts, { class: "plain wide-only" }),
    ),
  );
}

function tabs() {
  const current = route().view === "servers" ? "" : route().view;
  const mark = (/** @type {number} */ number, /** @type {string} */ title) =>
    number > 0 && h("span.tally-mark", { title }, number < 100 ? count(number) : "99+");
  /** @type {(view: string, ...text: import("../lib/dom.js").Child[]) => import("../lib/dom.js").Markup} */
  const tab = (view, ...text) =>
    h("a", { href: viewLink(view), "aria-current": view === current && "page" }, text);
  return h(
    "nav.tabs",
    { "aria-label": "Views" },
    tab("", "Overview"),
    tab(
      "incidents",
      "Incidents",
      mark(pressingOutages()?.length ?? 0, isReport() ? "In this capture" : "Ongoing"),
    ),
    tab("dispatch", "Dispatch"),
    tab("agent", isReport() ? "Capture" : "Agent", mark(failingPeers().length, "Failing")),
    tab("map", "Map"),
  );
}

function dataAge() {
  return (status().age ?? 0) + silence();
}

function pulse() {
  const state = liveness();
  const aged = state === "live" || isOutOfDate();
  const age = dataAge() < 1 ? "under 1 s old" : `${elapsed(dataAge())} old`;
  return h(
    "div.pulse",
    { class: state, title: `The data is from ${timeOfDay(now())}` },
    h("b", { role: "status" }, WORDS[state]),
    status().time !== null &&
      h("span.age", { class: !aged && "dated" }, aged ? age : moment(now(), Date.now() / 1000)),
  );
}

/** Shown above everything while the page is not live. */
export function outOfDateBanner() {
  if (!isOutOfDate()) return null;
  const why =
    liveness() === "stale"
      ? "The agent answers, but its capture has stalled."
      : `${sentence(store.refusal || "The connection to the agent is lost")} Trying again…`;
  return h(
    "div.banner",
    { role: "alert" },
    h("b", null, "Not live."),
    ` ${why} What you see is from ${timeOfDay(now())}.`,
  );
}
