// The state model of the ENMA paper (section 3.5), with the server's place in it.

import { h } from "../lib/dom.js";
import { look, toned } from "./states.js";

const NODE = { width: 88, height: 28 };

/** @type {Record<string, {x: number, y: number, word: string}>} */
const NODES = {
  running: { x: 112, y: 2, word: "Running" },
  socket_shortage: { x: 22, y: 62, word: "Socket" },
  process_shortage: { x: 112, y: 62, word: "Process" },
  system_shortage: { x: 202, y: 62, word: "System" },
  restart: { x: 67, y: 146, word: "Restart" },
  crash: { x: 179, y: 146, word: "Crash" },
};

const GROUPS = [
  { word: "Saturated", x: 16, y: 56, width: 280 },
  { word: "Stopped", x: 61, y: 140, width: 212 },
];

/** Each arrow is lit while the server is in the state that it leads to. */
const ARROWS = [
  {
    path: "M148 30V53",
    head: "M144.5 49l3.5 4.5 3.5-4.5",
    to: ["socket_shortage", "process_shortage", "system_shortage"],
  },
  { path: "M164 56V33", head: "M160.5 37l3.5-4.5 3.5 4.5", to: [] },
  { path: "M111 112V137", head: "M107.5 133l3.5 4.5 3.5-4.5", to: [] },
  {
    path: "M200 16H298q8 0 8 8V152q0 8-8 8H276",
    head: "M280 156.5l-4.5 3.5 4.5 3.5",
    to: ["restart", "crash"],
  },
  { path: "M61 160H14q-8 0-8-8V24q0-8 8-8H109", head: "M105 12.5l4.5 3.5-4.5 3.5", to: [] },
  { path: "M155 160H176", head: "M172 156.5l4.5 3.5-4.5 3.5", to: [] },
];

/**
 * @param {string} state
 * @param {string | null} alternative The other candidate, where the wire cannot tell.
 */
export function stateDiagram(state, alternative) {
  const label = `State diagram. The server is in the state ${look(state).word.toLowerCase()}.`;
  return h(
    "svg.diagram",
    { viewBox: "0 0 312 198", role: "img", "aria-label": label, ...toned(state) },
    GROUPS.map(({ word, x, y, width }) => [
      h("rect.diagram-group", { x, y, width, height: 56, rx: 9 }),
      h("text.diagram-caption", { x: x + width / 2, y: y + 49 }, word),
    ]),
    ARROWS.map(({ path, head, to }) =>
      h("path.diagram-arrow", { d: path + head, class: to.includes(state) && "lit" }),
    ),
    Object.keys(NODES).map((name) =>
      node(name, name === state ? "current" : name === alternative && "possible"),
    ),
  );
}

/**
 * @param {string} name
 * @param {string | false} role
 */
function node(name, role) {
  const { x, y, word } = NODES[name];
  return h(
    "g.diagram-node",
    { class: role, transform: `translate(${x} ${y})`, ...toned(name) },
    h("title", null, `${look(name).word}. ${look(name).meaning}`),
    h("rect", { x: 2, width: NODE.width - 4, height: NODE.height, rx: 6 }),
    h("path", { d: look(name).shape, transform: "translate(11 9) scale(0.85)" }),
    h("text", { x: 27, y: 18.2 }, word),
  );
}
