// The reader's theme and time zone, kept in the browser.

import { redraw } from "./redraw.js";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
systemIsDark.addEventListener("change", redraw);

/** @type {Record<string, string | null>} */
const chosen = { theme: recall("theme"), zone: recall("zone") };

/** @returns {"light" | "dark"} */
export function theme() {
  return chosen.theme === "light" || chosen.theme === "dark" ? chosen.theme : systemTheme();
}

/** Choosing the system's own theme goes back to following the system. */
export function toggleTheme() {
  const other = theme() === "dark" ? "light" : "dark";
  choose("theme", other === systemTheme() ? "system" : other);
}

export function usesUtc() {
  return chosen.zone === "utc";
}

export function toggleZone() {
  choose("zone", usesUtc() ? "local" : "utc");
}

function systemTheme() {
  return systemIsDark.matches ? "dark" : "light";
}

/** @param {string} name */
function recall(name) {
  try {
    return localStorage.getItem(`enma.${name}`);
  } catch {
    return null;
  }
}

/**
 * @param {string} name
 * @param {string} value
 */
function choose(name, value) {
  chosen[name] = value;
  redraw();
  try {
    localStorage.setItem(`enma.${name}`, value);
  } catch {
    // Where storage is forbidden, the choice lasts as long as the page.
  }
}
