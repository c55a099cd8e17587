const steps = new WeakMap();

/**
 * Runs `step` when the test ends, latest first and whatever the others throw. So a page closes
 * before its agent stops, and a failed test leaves no process behind.
 */
export function atEnd(test, step) {
  if (!steps.has(test)) {
    steps.set(test, []);
    test.after(() => unwind(steps.get(test)));
  }
  steps.get(test).push(step);
}

async function unwind(left) {
  if (left.length === 0) return;
  try {
    await left.pop()();
  } finally {
    await unwind(left);
  }
}
