// Series boiled down to single figures.

/** @import { Values } from "./types.js" */

/**
 * The mean of what was measured, or `null`.
 * @param {Values} [values]
 * @param {Values} [weights]
 * @returns {number | null}
 */
export function mean(values = [], weights) {
  let [sum, total] = [0, 0];
  values.forEach((value, place) => {
    if (value === null) return;
    const weight = weights ? (weights[place] ?? 0) : 1;
    sum += value * weight;
    total += weight;
  });
  // Responses can come in a stretch that had no new requests to weigh them by.
  return total > 0 ? sum / total : weights ? mean(values) : null;
}

/**
 * The highest of what was measured, or `null`.
 * @param {Values} [values]
 */
export function peak(values = []) {
  return values.reduce((most, value) => (value === null ? most : Math.max(most ?? value, value)), null);
}
