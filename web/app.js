// Puts the page together, and draws it again whenever the data or the address changes.

import { empty } from "./components/parts.js";
import { source } from "./data/queries.js";
import { isOutOfDate, store } from "./data/store.js";
import { h, render } from "./lib/dom.js";
import { theme } from "./lib/preferences.js";
import { onRedraw, redraw } from "./lib/redraw.js";
import { route } from "./lib/route.js";
import { captureBar } from "./shell/capture-bar.js";
import { gate } from "./shell/gate.js";
import { replayBar } from "./shell/replay-bar.js";
import { handleKey } from "./shell/shortcuts.js";
import { outOfDateBanner, topBar } from "./shell/top-bar.js";
import { agentView } from "./views/agent.js";
import { dispatchView } from "./views/dispatch.js";
import { incidentView } from "./views/incident.js";
import { incidentsView } from "./views/incidents.js";
import { mapView } from "./views/map.js";
import { overview } from "./views/overview.js";
import { serverView } from "./views/server.js";
import { headline } from "./views/verdict.js";

const root = /** @type {HTMLElement} */ (document.getElementById("app"));
let shownPath = "";

function currentView() {
  const { view, subject } = route();
  if (view === "") return overview();
  if (view === "servers") return subject ? serverView(subject) : overview();
  if (view === "incidents") return subject ? incidentView(subject) : incidentsView();
  if (view === "map") return mapView();
  if (view === "dispatch") return dispatchView();
  if (view === "agent") return agentView();
  return h("div.card", null, empty("There is no such view", h("a", { href: "#/" }, "Go to the overview")));
}

function draw() {
  document.documentElement.dataset.theme = theme();
  if (!store.status || store.connection === "locked") {
    document.title = "enma";
    return render(root, gate());
  }
  const path = `${route().view}/${route().subject}`;
  // The title is all that shows of a tab in the background.
  document.title = `${isOutOfDate() ? "Not live" : headline().text.replace(/\.$/, "")} · enma`;
  root.classList.toggle("out-of-date", isOutOfDate());
  render(
    root,
    h("header.masthead", null, topBar(), outOfDateBanner(), replayBar()),
    h("main.view", { key: path, tabindex: -1 }, currentView()),
    captureBar(),
  );
  if (shownPath && path !== shownPath) arrive();
  shownPath = path;
}

/** A new view starts at its top, for the eye and for the keyboard. */
function arrive() {
  scrollTo(0, 0);
  root.querySelector("main")?.focus({ preventScroll: true });
}

onRedraw(draw);
addEventListener("hashchange", redraw);
addEventListener("keydown", handleKey);
source.start();
redraw();
