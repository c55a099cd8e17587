// Numbers as a person would say them. What was not measured is a dash, never 0.

/** @typedef {number | null | undefined} Measured */
/** @typedef {(value: Measured) => string} Format */

export const DASH = "–";

const GROUPED = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const COMPACT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

/**
 * @param {(value: number) => string} format
 * @returns {Format}
 */
const orDash = (format) => (value) => (typeof value === "number" ? format(value) : DASH);

export const count = orDash((value) => GROUPED.format(value));

export const compact = orDash((value) => COMPACT.format(value));

/** A mean or a rate: `0`, `0.03`, `2.5`, `85`. */
export const amount = orDash((value) => (value < 9.95 ? String(Number(value.toPrecision(2))) : count(value)));

export const rate = orDash((value) => `${amount(value)}/s`);

export const times = orDash((value) => `${amount(value)}×`);

export const percent = orDash((share) => {
  if (share > 0 && share < 0.0005) return "<0.1%";
  return `${(share * 100).toFixed(share > 0 && share < 0.0995 ? 1 : 0)}%`;
});

export const bytes = orDash((value) => {
  const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), 5);
  return `${amount(value / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
});

export const duration = orDash((seconds) => {
  const whole = Math.round(seconds);
  if (seconds <= 0) return "0 s";
  if (seconds < 0.000095) return `${Math.round(seconds * 1e6)} µs`;
  if (seconds < 0.9995) return `${amount(seconds * 1e3)} ms`;
  if (seconds < 119.5) return `${amount(seconds)} s`;
  if (seconds < 3599.5) return twoUnits(whole, 60, "min", 1, "s");
  if (seconds < 172800) return twoUnits(whole, 3600, "h", 60, "min");
  return twoUnits(whole, 86400, "d", 3600, "h");
});

/** How long something has lasted, in whole seconds so that it does not flicker. */
export const elapsed = orDash((seconds) => duration(Math.max(Math.round(seconds), 1)));

/**
 * @param {number} seconds
 * @param {number} large
 * @param {string} largeUnit
 * @param {number} small
 * @param {string} smallUnit
 */
function twoUnits(seconds, large, largeUnit, small, smallUnit) {
  const rest = Math.floor((seconds % large) / small);
  return `${Math.floor(seconds / large)} ${largeUnit}${rest ? ` ${rest} ${smallUnit}` : ""}`;
}

/**
 * @param {number} number
 * @param {string} noun One whose plural adds an s.
 */
export function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * Keeps each number in a sentence on one line with its unit.
 * @param {string} text
 */
export function unbroken(text) {
  return text.replace(/(?<=\d) (?=(µs|ms|s|min|h)\b)/g, "\u00a0");
}

/** @param {string} text */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {string} text */
export function sentence(text) {
  return capitalised(text) + (/[.!?]$/.test(text) ? "" : ".");
}
