// Unix seconds as dates and times of day, in the reader's zone or UTC.

import { usesUtc } from "./preferences.js";

const HALF_A_YEAR = 182 * 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/**
 * Seconds that the shown zone is ahead of UTC at this time.
 * @param {number} time
 */
export function zoneOffset(time) {
  return usesUtc() ? 0 : -60 * new Date(time * 1000).getTimezoneOffset();
}

/**
 * A date whose UTC fields read as the shown zone's.
 * @param {number} time
 */
function shifted(time) {
  return new Date((time + zoneOffset(time)) * 1000);
}

/**
 * `14:03:27`
 * @param {number} time
 */
export function timeOfDay(time) {
  return shifted(time).toISOString().slice(11, 19);
}

/**
 * `21 Dec`
 * @param {number} time
 */
export function day(time) {
  const date = shifted(time);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

/**
 * `21 Dec 2026, 14:03:27`
 * @param {number} time
 */
export function dateAndTime(time) {
  return `${day(time)} ${shifted(time).getUTCFullYear()}, ${timeOfDay(time)}`;
}

/**
 * The time of day, with the date unless that is the date of `now`.
 * @param {number} time
 * @param {number} now
 */
export function moment(time, now) {
  if (Math.abs(now - time) > HALF_A_YEAR) return dateAndTime(time);
  return day(time) === day(now) ? timeOfDay(time) : `${day(time)}, ${timeOfDay(time)}`;
}

/**
 * `UTC`, `UTC+5:30`
 * @param {number} time
 */
export function zoneName(time) {
  const minutes = Math.abs(zoneOffset(time)) / 60;
  if (minutes === 0) return "UTC";
  const rest = minutes % 60 ? `:${String(minutes % 60).padStart(2, "0")}` : "";
  return `UTC${zoneOffset(time) > 0 ? "+" : "−"}${Math.floor(minutes / 60)}${rest}`;
}

const TICK_STEPS = [
  [1, 2, 5, 10, 15, 30].flatMap((step) => [step, step * 60]),
  [1, 2, 3, 6, 12].map((hours) => hours * 3600),
  [1, 2, 7, 14, 30, 90, 365].map((days) => days * 86400),
]
  .flat()
  .sort((a, b) => a - b);

/**
 * At most `most` round times for an axis, each with its label.
 * @param {number} from
 * @param {number} to
 * @param {number} most
 * @returns {{time: number, label: string}[]}
 */
export function timeTicks(from, to, most) {
  const least = (to - from) / Math.max(most, 1);
  const step = TICK_STEPS.find((candidate) => candidate >= least) ?? least;
  const offset = zoneOffset(to);
  const ticks = [];
  for (let time = Math.ceil((from + offset) / step) * step - offset; time <= to; time += step) {
    const clock = timeOfDay(time);
    const showsDate = step >= 86400 || (step >= 3600 && clock === "00:00:00");
    ticks.push({ time, label: showsDate ? day(time) : clock.slice(0, step < 60 ? 8 : 5) });
  }
  return ticks;
}
