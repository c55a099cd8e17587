// Anything that changes what is shown asks for a redraw; many requests make one.

const LEAST_REST_MS = 250;
const LONGEST_REST_MS = 2000;
/** News may keep the browser busy for about a tenth of the time, however many rows are shown. */
const REST_PER_WORK = 10;

/** @type {() => void} */
let draw = () => {};
let timer = 0;
let due = Infinity;
let restedAt = 0;

/** @param {() => void} drawPage */
export function onRedraw(drawPage) {
  draw = drawPage;
}

/** For what the reader did, or is waiting for. */
export function redraw() {
  drawBy(performance.now());
}

/** For news, which can come many times a second. */
export function redrawSoon() {
  // A hidden tab's timers are slowed to one a minute, but its title must still tell of trouble.
  if (document.hidden && performance.now() >= restedAt) run();
  else drawBy(restedAt);
}

/** @param {number} time */
function drawBy(time) {
  if (due <= time) return;
  due = time;
  clearTimeout(timer);
  timer = setTimeout(run, time - performance.now());
}

function run() {
  clearTimeout(timer);
  due = Infinity;
  const start = performance.now();
  draw();
  const end = performance.now();
  restedAt = end + Math.min(Math.max((end - start) * REST_PER_WORK, LEAST_REST_MS), LONGEST_REST_MS);
}
