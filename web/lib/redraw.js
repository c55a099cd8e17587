// Anything that changes what is shown asks for a redraw; many requests make one.

/** @type {() => void} */
let draw = () => {};
let waiting = false;

/** @param {() => void} drawPage */
export function onRedraw(drawPage) {
  draw = drawPage;
}

export function redraw() {
  if (waiting) return;
  waiting = true;
  const run = () => {
    waiting = false;
    draw();
  };
  // A hidden tab gets no animation frames, but its title must still tell of trouble.
  if (document.hidden) queueMicrotask(run);
  else setTimeout(run);
}
