import { openDialog } from "../components/dialog.js";
import { moveRange, resetZoom } from "../data/range.js";
import { store } from "../data/store.js";
import { h } from "../lib/dom.js";
import { toggleTheme, toggleZone } from "../lib/preferences.js";
import { go, viewLink } from "../lib/route.js";
import { togglePause } from "./replay-bar.js";

const VIEWS = ["", "incidents", "dispatch", "agent", "map"];

/**
 * `run` gets the place of the pressed key among `keys`.
 * @type {{keys: string[], does: string, run: (place: number) => void}[]}
 */
const SHORTCUTS = [
  { keys: ["1", "2", "3", "4", "5"], does: "Go to a view", run: (place) => go(viewLink(VIEWS[place])) },
  { keys: ["/"], does: "Search", run: () => focusable("input[type=search]")[0]?.focus() },
  { keys: ["j", "k"], does: "Next and previous row", run: (place) => stepRow(place === 0 ? 1 : -1) },
  { keys: ["[", "]"], does: "Earlier and later", run: (place) => moveShownRange(1, place - 0.5) },
  { keys: ["+", "-"], does: "Zoom in and out", run: (place) => moveShownRange(place === 0 ? 0.5 : 2, 0) },
  { keys: ["0"], does: "Reset the zoom", run: resetZoom },
  { keys: ["p"], does: "Pause or play a replay", run: togglePause },
  { keys: ["t"], does: "Light or dark", run: toggleTheme },
  { keys: ["u"], does: "Local time or UTC", run: toggleZone },
  { keys: ["?"], does: "This list", run: showShortcuts },
];

/** @param {KeyboardEvent} event */
export function handleKey(event) {
  const target = /** @type {HTMLElement} */ (event.target);
  if (event.ctrlKey || event.metaKey || event.altKey || !store.status) return;
  if (target.matches("input[type=search]") && event.key === "Enter") return stepRow(1);
  if (target.closest("input:not([type=range]), select, dialog")) return;
  const shortcut = SHORTCUTS.find(({ keys }) => keys.includes(event.key));
  if (!shortcut) return;
  event.preventDefault();
  shortcut.run(shortcut.keys.indexOf(event.key));
}

export function showShortcuts() {
  const rows = [
    ...SHORTCUTS,
    { keys: ["←", "→"], does: "Move the cursor in a focused chart, or along the map" },
  ];
  openDialog("Keyboard shortcuts", (close) =>
    h(
      "div.form",
      null,
      h("h2", null, "Keyboard shortcuts"),
      h(
        "dl.facts",
        null,
        rows.map(({ keys, does }) =>
          h(
            "div",
            null,
            h("dt", null, does),
            h(
              "dd",
              null,
              keys.map((key) => h("kbd", null, key)),
            ),
          ),
        ),
      ),
      h("p.soft", null, "Drag across a chart to zoom, and double-click it to go back."),
      h("div.buttons", null, h("button", { type: "button", onclick: close }, "Close")),
    ),
  );
}

/** @param {string} selector */
function focusable(selector) {
  return /** @type {HTMLElement[]} */ ([...document.querySelectorAll(selector)]);
}

/** @type {typeof moveRange} */
function moveShownRange(scale, shift) {
  if (document.querySelector(".range-picker")) moveRange(scale, shift);
}

/** @param {number} step */
function stepRow(step) {
  const links = focusable("a.row-link");
  links[links.findIndex((each) => each === document.activeElement) + step]?.focus();
}
