// How a state or an incident's cause looks: always a colour, a shape and a word together.

import { h } from "../lib/dom.js";

/**
 * @typedef {object} Look
 * @property {string} word
 * @property {string} phrase What follows a name in a sentence.
 * @property {string} meaning
 * @property {string} tone The name of its colour in tokens.css.
 * @property {string} shape A path in a 12 by 12 box.
 * @property {number} severity
 */

/** @type {Record<string, Look>} */
const LOOKS = {
  running: {
    word: "Running",
    phrase: "is running",
    meaning: "It serves as usual.",
    tone: "running",
    shape: "M6 1.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9z",
    severity: 0,
  },
  unknown: {
    word: "Unknown",
    phrase: "cannot be judged",
    meaning: "The capture cannot support a verdict.",
    tone: "unknown",
    shape: "M6 1a5 5 0 1 0 0 10A5 5 0 0 0 6 1zm0 1.8a3.2 3.2 0 1 1 0 6.4 3.2 3.2 0 0 1 0-6.4z",
    severity: 1,
  },
  victim: {
    word: "Held up",
    phrase: "is held up by another",
    meaning: "Its trouble comes from a service that it calls.",
    tone: "socket-shortage",
    shape: "M.5 4.3h5V1l6 5-6 5V7.7h-5z",
    severity: 1.5,
  },
  slow: {
    word: "Slow",
    phrase: "is slow",
    meaning: "Its answers take far longer than usual.",
    tone: "process-shortage",
    shape: "M1.5.5h9v1.8L7.2 6l3.3 3.7v1.8h-9V9.7L4.8 6 1.5 2.3z",
    severity: 2.2,
  },
  packet_loss: {
    word: "Packet loss",
    phrase: "is losing packets",
    meaning: "Packets to or from it are lost on the way.",
    tone: "restart",
    shape: "M0 4h3v4H0zM4.5 7.5h3v4h-3zM9 4h3v4H9z",
    severity: 2.4,
  },
  error_burst: {
    word: "Error burst",
    phrase: "is answering with errors",
    meaning: "Far more responses than usual are errors.",
    tone: "crash",
    shape: "M7.5 0 1.5 7h3.7l-.7 5 6-7H6.8z",
    severity: 2,
  },
  socket_shortage: {
    word: "Socket shortage",
    phrase: "is turning connections away",
    meaning: "It turns new connections away.",
    tone: "socket-shortage",
    shape: "M6 .3 11.7 6 6 11.7.3 6z",
    severity: 3,
  },
  process_shortage: {
    word: "Process shortage",
    phrase: "is short of workers",
    meaning: "Requests queue for a worker.",
    tone: "process-shortage",
    shape: "M6 .8 11.8 11H.2z",
    severity: 4,
  },
  system_shortage: {
    word: "System shortage",
    phrase: "is out of CPU, memory or I/O",
    meaning: "The machine is out of CPU, memory or I/O.",
    tone: "system-shortage",
    shape: "M1.2 1.2h9.6v9.6H1.2z",
    severity: 5,
  },
  restart: {
    word: "Restart",
    phrase: "is refusing connections",
    meaning: "The port refuses connections.",
    tone: "restart",
    shape: "M1.5 1h3.3v10H1.5zM7.2 1h3.3v10H7.2z",
    severity: 6,
  },
  crash: {
    word: "Crash",
    phrase: "has stopped",
    meaning: "It has stopped.",
    tone: "crash",
    shape: "M2.6.6 6 4 9.4.6l2 2L8 6l3.4 3.4-2 2L6 8l-3.4 3.4-2-2L4 6 .6 2.6z",
    severity: 7,
  },
  pool_trouble: {
    word: "Pool in trouble",
    phrase: "is in trouble as a whole",
    meaning: "So much of the pool is in trouble that moving traffic cannot help.",
    tone: "crash",
    shape: "M.8 1h10.4v2.6H.8zM.8 4.7h10.4v2.6H.8zM.8 8.4h10.4V11H.8z",
    severity: 8,
  },
  blind_sensor: {
    word: "Blind sensor",
    phrase: "is blind",
    meaning: "It cannot support a verdict. A server that no other sensor sees has a neutral weight.",
    tone: "socket-shortage",
    shape: "M6 .5a5.5 5.5 0 1 0 0 11 5.5 5.5 0 0 0 0-11zM2.5 5h7v2h-7z",
    severity: 9,
  },
};

/**
 * @param {string} name
 * @returns {Look}
 */
export function look(name) {
  return Object.hasOwn(LOOKS, name) ? LOOKS[name] : { ...LOOKS.unknown, word: name.replaceAll("_", " ") };
}

/** @param {string} name */
export function isTrouble(name) {
  return look(name).severity > LOOKS.unknown.severity;
}

/**
 * Props that give an element the state's colour as `--tone`.
 * @param {string} name
 */
export function toned(name) {
  return { "--tone": `var(--${look(name).tone})` };
}

/** @param {string} name */
export function shape(name) {
  return h(
    "svg.shape",
    { viewBox: "0 0 12 12", "aria-hidden": "true", ...toned(name) },
    h("path", { d: look(name).shape }),
  );
}

/**
 * @param {string} name
 * @param {import("../lib/dom.js").Child} [word]
 */
export function badge(name, word = look(name).word) {
  return h("span.badge", { class: isTrouble(name) && "alarming", ...toned(name) }, shape(name), word);
}
