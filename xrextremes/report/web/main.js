// The state of the page, and what is redrawn when it changes.

const ADDRESS_DELAY = 200; // ms; browsers limit how often a page may change its address
const latest = { map: 0, cell: 0 };
const invitation = [...byId("cell").children];
let state = defaultState(); // replaced and never changed, so a slow reader sees one state
let view = null;
let picture = null;
let addressTimer = null;

function complain(error) {
  byId("problem").textContent = `This page can't show its maps: ${error}`;
  byId("problem").hidden = false;
}

// A slow answer to an earlier choice must not replace that to a later one.
async function refresh(id, compute, show) {
  const turn = ++latest[id];
  byId(id).setAttribute("aria-busy", "true");
  try {
    const result = await compute(state);
    if (turn !== latest[id]) return;
    show(result);
    byId(id).setAttribute("aria-busy", "false");
  } catch (error) {
    complain(error);
  }
}

const saveAddress = () => history.replaceState(null, "", addressOf(state, view));
const redraw = () => picture && drawMap(view, picture, state.cell);

function showPicture(next) {
  picture = next;
  redraw();
  byId("legend").replaceChildren(...picture.legend);
}

function showPanel(parts) {
  byId("cell").replaceChildren(...parts);
  byId("readout").replaceChildren(...(state.cell < 0 ? [] : readoutOf(byId("cell"))));
  document.body.classList.toggle("has-cell", state.cell >= 0);
}

function update(changes) {
  state = { ...state, ...changes };
  for (const follow of followers) follow();
  if (view && "cell" in changes && state.cell >= 0) view.reveal(state.cell);
  const isSameMap = Object.keys(changes).every((name) => name === "cell" || name === "origin");
  if (isSameMap) redraw();
  else if (view) refresh("map", pictureOf, showPicture);
  refresh("cell", state.cell < 0 ? () => invitation : cellPanel, showPanel);
  saveAddress();
}

function showCell(cell, origin = null) {
  if (cell >= 0 && cell < atlas.cells) update({ cell, origin });
}

// The address is passed in, because a late `saveAddress` may have replaced it by now.
async function followAddress(url) {
  const { hash } = new URL(url);
  update(await stateAt(hash, view));
  view?.moveTo(...zoomAt(hash));
  saveAddress();
}

function followView() {
  view.canvas.classList.toggle("zoomed", !view.isWhole);
  redraw();
  clearTimeout(addressTimer);
  addressTimer = setTimeout(saveAddress, ADDRESS_DELAY);
}

async function startMap(canvas) {
  view = new MapView(canvas, atlas.geometry, await positions(atlas.geometry), followView);
  addColourings();
  addPlaceMenus();
  addNameSearch();
  addPositionSearch(view);
  addMapTools(view);
  followPointers(view, (cell, place) =>
    showCell(atlas.places[place]?.cell ?? cell, atlas.places[place]),
  );
  followWheel(view);
  followKeys(view, () => state.cell, showCell);
  let width = canvas.clientWidth;
  new ResizeObserver(() => {
    if (width === canvas.clientWidth) return;
    width = canvas.clientWidth;
    view.fitFrame();
    redraw();
  }).observe(canvas);
  // The bar stands in for the panel only while the panel is still below the screen.
  const followPanel = (entries) => {
    const { isIntersecting, boundingClientRect } = entries.at(-1);
    byId("readout").hidden = isIntersecting || boundingClientRect.top < 0;
  };
  new IntersectionObserver(followPanel, { rootMargin: "0px 0px -150px" }).observe(byId("cell"));
}

async function start() {
  keepAddressOnLinks();
  addQuantities();
  addSelectors();
  if (atlas.cells === 1) {
    byId("atlas").hidden = byId("places").hidden = true;
    document.querySelector("main").className = "single";
  } else await startMap(byId("map"));
  await followAddress(location.href);
  addEventListener("hashchange", ({ newURL }) => followAddress(newURL).catch(complain));
  await listFailures();
}

start().catch(complain);
