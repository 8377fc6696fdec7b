// The buttons, menus and forms. Each changes the state through `update`, and then follows it.

const followers = []; // functions that bring a control in line with the state

function addButton(group, text, isPressed, changes) {
  const button = html("button", { type: "button" }, text);
  button.addEventListener("click", () => update(changes));
  byId(group).append(button);
  followers.push(() => button.setAttribute("aria-pressed", isPressed()));
}

// `options` are pairs of a value and its text.
function addSelect(group, id, label, options, chosen, onChange) {
  const items = options.map(([value, text]) => html("option", { value }, text));
  const select = html("select", { id }, ...items);
  select.addEventListener("change", () => onChange(select.value));
  byId(group).append(html("label", {}, label, " ", select));
  followers.push(() => (select.value = chosen()));
  return select;
}

function addQuantities() {
  for (const quantity of atlas.quantities) {
    const changes = { quantity, colouring: "values" };
    addButton("layers", quantity.title, () => state.quantity === quantity, changes);
  }
  followers.push(() => {
    const { heading, explanation } = state.quantity;
    const [title, text] = [heading, explanation].map((words) => withPeriod(words, state.choices));
    byId("explanation").replaceChildren(html("b", {}, `${title}.`), ` ${text}`);
  });
}

function addSelectors() {
  atlas.selectors.forEach(({ label, texts }, s) => {
    const id = s === atlas.periodSelector ? "period" : `selector-${s}`;
    const choose = (position) => update({ choices: state.choices.with(s, Number(position)) });
    const select = addSelect(
      "selectors",
      id,
      label,
      [...texts.entries()],
      () => state.choices[s],
      choose,
    );
    // A month beside the level of the whole year would be read as that level's month.
    followers.push(() => (select.parentNode.hidden = !state.quantity.selectors.includes(s)));
  });
}

function addColourings() {
  for (const [colouring, text] of Object.entries(COLOURINGS)) {
    addButton("colourings", text, () => state.colouring === colouring, { colouring });
  }
  const names = [["", "any"], ...Object.keys(atlas.cautions).map((name) => [name, name])];
  const choose = (caution) => update({ caution });
  const select = addSelect("colourings", "caution", "Caution", names, () => state.caution, choose);
  const box = html("input", { id: "marks", type: "checkbox" });
  box.addEventListener("change", () => update({ hasMarks: box.checked }));
  byId("colourings").append(html("label", {}, box, " Hatch cells with a caution"));
  followers.push(() => {
    box.checked = state.hasMarks;
    box.parentNode.hidden = state.colouring === "cautions" || names.length === 1;
    select.parentNode.hidden = state.colouring !== "cautions";
  });
}

function addPlaceMenus() {
  if (atlas.stations && atlas.cells <= MOST_DISCS) {
    const label = atlas.geometry.kind === "list" ? sentence(atlas.geometry.xLabel) : "Station";
    const titles = [...atlas.stations.titles.entries()];
    if (atlas.stations.from) titles.sort(([, a], [, b]) => a.localeCompare(b));
    addSelect(
      "places",
      "station",
      label,
      titles,
      () => state.cell,
      (cell) => showCell(Number(cell)),
    );
  }
  if (atlas.places.length) {
    const names = atlas.places.map(({ name }, i) => [i, name]);
    const choose = (i) => showCell(atlas.places[i].cell, atlas.places[i]);
    addSelect("places", "place", "Place", names, () => atlas.places.indexOf(state.origin), choose);
  }
}

function addNameSearch() {
  const [form, input, list] = ["search", "search-name", "matches"].map(byId);
  form.hidden = (atlas.stations?.titles.length ?? 0) + atlas.places.length <= MOST_MATCHES;
  const item = ({ title, cell, origin }) => {
    const button = html("button", { type: "button" }, title);
    button.addEventListener("click", () => {
      input.value = "";
      list.replaceChildren();
      showCell(cell, origin);
    });
    return html("li", {}, button);
  };
  input.addEventListener("input", () => {
    if (!input.value.trim()) return list.replaceChildren();
    const matches = findByName(input.value);
    const hidden = matches.length - MOST_MATCHES;
    list.replaceChildren(...matches.slice(0, MOST_MATCHES).map(item));
    if (hidden > 0) list.append(html("li", {}, `${counted(hidden)} more. Type more of the name.`));
    if (!matches.length) list.append(html("li", {}, "No name matches."));
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const buttons = list.querySelectorAll("button");
    if (buttons.length === 1) buttons[0].click();
    else buttons[0]?.focus();
  });
}

function addPositionSearch(view) {
  byId("find").hidden = !atlas.search;
  if (!atlas.search) return;
  const { xLabel, yLabel } = atlas.geometry;
  byId("find-y-label").textContent = atlas.search.inDegrees ? "Latitude" : yLabel;
  byId("find-x-label").textContent = atlas.search.inDegrees ? "Longitude" : xLabel;
  followers.push(() => {
    byId("refusal").hidden = true;
    if (state.cell < 0) return;
    [byId("find-y").value, byId("find-x").value] = state.origin?.typed ?? ["", ""];
  });
  byId("find").addEventListener("submit", async (event) => {
    event.preventDefault();
    byId("find").setAttribute("aria-busy", "true");
    try {
      const origin = await findPosition(view, byId("find-y").value, byId("find-x").value);
      showCell(origin.cell, origin);
    } catch (error) {
      if (!(error instanceof Refusal)) return complain(error);
      update({ cell: -1, origin: null }); // the last cell's numbers would pass for the answer
      Object.assign(byId("refusal"), { textContent: error.message, hidden: false });
    } finally {
      byId("find").removeAttribute("aria-busy");
    }
  });
}

function addMapTools(view) {
  const focus = () => {
    const place = state.cell < 0 ? view.centre : view.placeOf(state.cell);
    return view.holds(...view.toScreen(...place)) ? place : view.centre;
  };
  byId("zoom-in").addEventListener("click", () => view.zoom(2, focus()));
  byId("zoom-out").addEventListener("click", () => view.zoom(0.5));
  byId("zoom-reset").addEventListener("click", () => view.moveTo(view.middle, 1));
  byId("download-map").addEventListener("click", () => saveMap(state).catch(complain));
  const { unplaced } = atlas.geometry;
  byId("map-note").textContent =
    "Scroll or pinch to zoom, drag to move, and use the arrow keys to step between cells." +
    (atlas.cells > 200000 ? " Zoom in to see every cell: there are more than pixels." : "") +
    (unplaced ? ` Cells that have no position, and so are not on the map: ${unplaced}.` : "");
}

async function listFailures() {
  for (const { cell, status, choices } of atlas.failures) {
    const [title] = await cellName(cell);
    const chosen = choices.map(([s, i]) => atlas.selectors[s].phrases[i]);
    const name = [title, ...chosen].filter(Boolean).join(", ") || "the cell";
    const button = html("button", { type: "button" }, name);
    button.addEventListener("click", () => {
      const failing = choices.reduce((all, [s, i]) => all.with(s, i), state.choices);
      update({ quantity: atlas.quantities[0], choices: failing, cell, origin: null });
      byId("controls").scrollIntoView();
    });
    byId("failures").append(html("li", {}, button, `: ${atlas.statuses[status].meaning}`));
  }
}

// A link within the page must not replace the view that the address holds.
function keepAddressOnLinks() {
  for (const link of document.querySelectorAll("a[href^='#']")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      byId(link.hash.slice(1)).scrollIntoView();
    });
  }
}
