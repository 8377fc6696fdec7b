// The controls, and what they redraw.

const state = { layer: atlas.layers[0], choices: atlas.selectors.map(() => 0), cell: -1 };
const selects = [];
const latest = { map: 0, cell: 0 };
let view = null;

function complain(error) {
  byId("problem").textContent = `This page can't show its maps: ${error}`;
  byId("problem").hidden = false;
}

// A slow answer to an earlier choice must not replace that to a later one.
async function refresh(id, compute, show) {
  const turn = ++latest[id];
  byId(id).setAttribute("aria-busy", "true");
  try {
    const result = await compute([...state.choices]);
    if (turn !== latest[id]) return;
    show(result);
    byId(id).setAttribute("aria-busy", "false");
  } catch (error) {
    complain(error);
  }
}

function showMap() {
  if (!view) return;
  atlas.layers.forEach((layer, i) => {
    byId("layers").children[i].setAttribute("aria-pressed", layer === state.layer);
  });
  const paint = ({ colours, legend }) => {
    view.colours = colours;
    view.draw();
    byId("legend").replaceChildren(...legend);
  };
  refresh("map", (choices) => colourLayer(state.layer, choices), paint);
}

// On a narrow screen the panel is under the map, where a tap would seem to do nothing.
function revealNumbers() {
  if (byId("cell").offsetTop <= byId("atlas").offsetTop) return;
  const numbers = byId("levels") ?? byId("details");
  const hidden = numbers.getBoundingClientRect().bottom + 12 - innerHeight;
  if (hidden > 0) scrollBy(0, Math.min(hidden, byId("cell").getBoundingClientRect().top));
}

function showCell(cell, isTapped = false) {
  if (cell < 0 || cell >= atlas.cells) return;
  state.cell = cell;
  view?.select(cell);
  if (byId("station")) byId("station").value = cell;
  if (byId("place")) byId("place").value = atlas.places.findIndex((place) => place.cell === cell);
  const fill = (panel) => {
    byId("cell").replaceChildren(...panel);
    if (isTapped) revealNumbers();
  };
  refresh("cell", (choices) => cellPanel(choices, cell), fill);
}

function addSelect(id, label, options, onChange) {
  const items = options.map((text, value) => html("option", { value }, text));
  const select = html("select", { id }, ...items);
  select.addEventListener("change", () => onChange(Number(select.value)));
  byId("controls").append(html("label", {}, label, " ", select));
  return select;
}

function choose(choices, cell) {
  for (const [s, position] of choices) selects[s].value = state.choices[s] = position;
  showMap();
  showCell(cell);
}

function addSelectors() {
  atlas.selectors.forEach(({ label, options }, s) => {
    const id = s === atlas.periodSelector ? "period" : `selector-${s}`;
    selects.push(addSelect(id, label, options, (position) => choose([[s, position]], state.cell)));
  });
  if (atlas.periods.length) choose([[atlas.periodSelector, atlas.periods.length - 1]], -1);
}

function addLayers() {
  for (const layer of atlas.layers) {
    const button = html("button", { type: "button" }, layer.title);
    button.addEventListener("click", () => {
      state.layer = layer;
      showMap();
    });
    byId("layers").append(button);
  }
}

function followPointer(canvas) {
  const onScreen = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  let press = null;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !view.holds(...onScreen(event))) return;
    press = { at: onScreen(event), place: view.toMap(...onScreen(event)), moved: false };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!press) return;
    const [across, down] = onScreen(event);
    press.moved ||= Math.hypot(across - press.at[0], down - press.at[1]) > 4;
    if (!press.moved || view.scale === view.fullScale) return;
    const [x, y] = view.toMap(across, down);
    view.moveTo(view.centre[0] + press.place[0] - x, view.centre[1] + press.place[1] - y);
  });
  canvas.addEventListener("pointerup", () => {
    if (press && !press.moved) showCell(view.cellAt(...press.place, 16), true);
    press = null;
  });
  canvas.addEventListener("pointercancel", () => (press = null));
  const zoomByWheel = (event) => {
    const isWhole = view.scale === view.fullScale;
    if (!view.holds(...onScreen(event)) || (isWhole && event.deltaY >= 0)) return; // scroll the page
    event.preventDefault();
    view.zoom(1.3 ** -Math.sign(event.deltaY), view.toMap(...onScreen(event)));
  };
  canvas.addEventListener("wheel", zoomByWheel, { passive: false });
}

function followKeys(canvas) {
  const row = view.points ? 1 : view.columns;
  const steps = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: row, ArrowDown: -row };
  canvas.addEventListener("keydown", (event) => {
    if (!(event.key in steps)) return;
    event.preventDefault();
    showCell(state.cell < 0 ? view.cellAt(...view.centre) : state.cell + steps[event.key]);
  });
}

function addTools({ kind, geographic, names, xLabel, yLabel, unplaced }) {
  const focus = () => {
    const place = state.cell < 0 ? view.centre : view.placeOf(state.cell);
    return view.holds(...view.toScreen(...place)) ? place : view.centre;
  };
  byId("zoom-in").addEventListener("click", () => view.zoom(2, focus()));
  byId("zoom-out").addEventListener("click", () => view.zoom(0.5));
  byId("zoom-reset").addEventListener("click", () => view.reset());
  if (names) addSelect("station", kind === "list" ? xLabel : "Station", names, showCell).value = -1;
  const places = atlas.places.map(({ name }) => name);
  const goTo = (i) => showCell(atlas.places[i].cell, true);
  if (places.length) addSelect("place", "Place", places, goTo).value = -1;
  byId("download-map").addEventListener("click", () =>
    saveMap(state.layer, [...state.choices]).catch(complain),
  );
  byId("map-note").textContent =
    "Scroll to zoom, drag to move, and use the arrow keys to step between cells." +
    (atlas.cells > 200000 ? " Zoom in to see every cell: there are more than pixels." : "") +
    (unplaced ? ` Without a position, and so not on the map: ${unplaced}.` : "");

  byId("find").hidden = kind === "list";
  byId("find-x-label").textContent = xLabel;
  byId("find-y-label").textContent = yLabel;
  byId("find-x").addEventListener("input", () => byId("find-x").setCustomValidity(""));
  byId("find-y").addEventListener("input", () => byId("find-x").setCustomValidity(""));
  byId("find").addEventListener("submit", (event) => {
    event.preventDefault();
    let x = byId("find-x").valueAsNumber;
    if (geographic) x -= 360 * Math.round((x - (view.whole.x[0] + view.whole.x[1]) / 2) / 360);
    const cell = view.cellAt(x, byId("find-y").valueAsNumber);
    byId("find-x").setCustomValidity(cell < 0 ? "This place is outside the map." : "");
    byId("find-x").reportValidity();
    showCell(cell);
  });
}

async function listFailures() {
  for (const { cell, status, choices } of atlas.failures) {
    const chosen = choices.map(([s, i]) => {
      return `${atlas.selectors[s].label} ${atlas.selectors[s].options[i]}`;
    });
    const name = [await cellName(cell), ...chosen].filter(Boolean).join(", ") || "the cell";
    const button = html("button", { type: "button" }, name);
    button.addEventListener("click", () => {
      choose(choices, cell);
      byId("controls").scrollIntoView();
    });
    byId("failures").append(html("li", {}, button, `: ${atlas.statuses[status].name}`));
  }
}

async function start() {
  addSelectors();
  if (atlas.cells === 1) {
    byId("atlas").hidden = byId("layers").hidden = true;
    document.querySelector("main").className = "single";
    showCell(0);
  } else {
    const canvas = byId("map");
    view = new MapView(canvas, atlas.geometry, await positions(atlas.geometry));
    addLayers();
    addTools(atlas.geometry);
    followPointer(canvas);
    followKeys(canvas);
    let width = canvas.clientWidth;
    new ResizeObserver(() => {
      if (width !== canvas.clientWidth) view.reset();
      width = canvas.clientWidth;
    }).observe(canvas);
    showMap();
    if (atlas.geometry.kind === "list") showCell(0);
  }
  await listFailures();
}

start().catch(complain);
