// Clicks, taps, drags, pinches, the wheel and the arrow keys on the map.

const TAP_SLACK = { mouse: 4, touch: 10, pen: 6 }; // pixels that a pointer may move in one tap
const STATION_REACH = 16;

function onScreen(view, event) {
  const { left, top } = view.canvas.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

// The middle of one or two fingers, and the gap between two.
function gripOf(pointers) {
  const [first, second = first] = pointers.values();
  return {
    middle: first.map((end, i) => (end + second[i]) / 2),
    gap: Math.hypot(first[0] - second[0], first[1] - second[1]),
  };
}

// `onTap` gets the cell and the named place that were hit, each -1 for none.
function followPointers(view, onTap) {
  const { canvas } = view;
  const pointers = new Map();
  let start = null;
  let isTap = false;
  const regrip = () => {
    if (!pointers.size) return;
    const grip = gripOf(pointers);
    start = { ...grip, place: view.toMap(...grip.middle), magnification: view.magnification };
  };
  canvas.addEventListener("pointerdown", (event) => {
    const pixel = onScreen(view, event);
    if (event.button !== 0 || (!pointers.size && !view.holds(...pixel))) return;
    pointers.set(event.pointerId, pixel);
    canvas.setPointerCapture(event.pointerId);
    isTap = pointers.size === 1;
    regrip();
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    pointers.set(event.pointerId, onScreen(view, event));
    const { middle, gap } = gripOf(pointers);
    const moved = Math.hypot(middle[0] - start.middle[0], middle[1] - start.middle[1]);
    isTap &&= moved <= (TAP_SLACK[event.pointerType] ?? TAP_SLACK.mouse);
    if (!isTap) view.pin(start.place, middle, start.magnification * (gap / start.gap || 1));
  });
  const release = (event) => {
    if (!pointers.delete(event.pointerId)) return;
    if (isTap && event.type === "pointerup") {
      const reach = 3 + (TAP_SLACK[event.pointerType] ?? TAP_SLACK.mouse);
      onTap(view.cellAt(...start.place, STATION_REACH), view.placeAt(...start.middle, reach));
    }
    isTap = false;
    regrip();
  };
  canvas.addEventListener("pointerup", release);
  canvas.addEventListener("pointercancel", release);
  // One finger scrolls the page past a whole map. Two fingers must not, or they could not pinch.
  const keepPinch = (event) =>
    event.touches.length > 1 && event.cancelable && event.preventDefault();
  for (const type of ["touchstart", "touchmove"]) {
    canvas.addEventListener(type, keepPinch, { passive: false });
  }
}

function followWheel(view) {
  const zoom = (event) => {
    const pixel = onScreen(view, event);
    if (!view.holds(...pixel) || (view.isWhole && event.deltaY >= 0)) return; // scroll the page
    event.preventDefault();
    view.zoom(1.3 ** -Math.sign(event.deltaY), view.toMap(...pixel));
  };
  view.canvas.addEventListener("wheel", zoom, { passive: false });
}

// `chosen` returns the cell to step from, or -1 for none, and `onStep` gets the next cell.
function followKeys(view, chosen, onStep) {
  const row = view.points ? 1 : view.columns;
  const steps = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: row, ArrowDown: -row };
  const rowOf = (cell) => Math.floor(cell / view.columns);
  view.canvas.addEventListener("keydown", (event) => {
    if (!(event.key in steps)) return;
    event.preventDefault();
    const [cell, step] = [chosen(), steps[event.key]];
    if (cell < 0) return onStep(view.cellAt(...view.centre));
    const wraps = Math.abs(step) < row && rowOf(cell + step) !== rowOf(cell);
    onStep(wraps ? cell : cell + step);
  });
}
