// The panel of one cell. All of it follows the chosen quantity.

// `origin` is the named place or the typed position that led to the cell, if any did.
async function cellHeading({ cell, origin }) {
  const [title, coordinates] = await cellName(cell);
  const origins = origin ? [origin] : atlas.places.filter((place) => place.cell === cell);
  const near = origins.map(({ name, distance }) => `${name} (${distanceText(distance)} away)`);
  const heading = html("h2", {}, [near.join(", "), title].filter(Boolean).join(": ") || "Results");
  const notes = [coordinates, origin && "This is the nearest cell that has a result."];
  return [heading, ...notes.filter(Boolean).map((text) => html("p", { class: "note" }, text))];
}

function statusText({ value, status }) {
  const { name, meaning } = atlas.statuses[status];
  if (status === FITTED) return "No value.";
  return `${Number.isNaN(value) ? "No result" : "The fit failed"}. ${name}: ${meaning}.`;
}

// The one number that was asked for, with everything that a reader needs to quote it.
function headline(quantity, choices, reading, isSignificant, footnotes) {
  const { name, units, bounds } = quantity;
  const words = [withPeriod(quantity.heading, choices), ...contextOf(quantity, choices)];
  const parts = [html("p", { id: "meaning" }, words.join(", "))];
  if (!Number.isNaN(reading.value)) {
    const number = html("b", { id: "number" }, shown(name, reading.value) + unitSuffix(units));
    parts.push(html("p", {}, number, units === null ? " (the data state no units)" : ""));
  }
  if (hasBounds(reading)) {
    parts.push(html("p", {}, `${bounds}: ${boundsText(name, reading)}${unitSuffix(units)}`));
  }
  if (isSignificant !== undefined && !Number.isNaN(reading.value)) {
    const { significance } = quantity;
    parts.push(html("p", {}, isSignificant ? significance : `Not ${significance.toLowerCase()}`));
  }
  if (reading.status !== FITTED || Number.isNaN(reading.value)) {
    parts.push(html("p", { class: "problem" }, statusText(reading)));
  }
  footnotes.numbers(reading.cautions);
  parts.push(...footnotes.warning("⚠ Use this number with care.", { id: "cell-cautions" }));
  return html("div", { id: "headline" }, ...parts);
}

async function pictureAcross(quantity, s, readings, choices, cell) {
  const { name, options } = atlas.selectors[s];
  if (name === "direction" && quantity.kind === "level") {
    const isRound = options.every((option) => Number.isFinite(Number(option)));
    return isRound ? rose(quantity, options, readings) : [];
  }
  if (s !== atlas.periodSelector || quantity.isLogarithmic || quantity.kind === "direction") return [];
  const known = readings
    .map((reading, i) => ({ ...reading, period: atlas.periods[i] }))
    .filter(({ value }) => Number.isFinite(value));
  const observed = quantity.name === "return_level" ? await readObserved(choices, cell) : [];
  return known.length ? [chart(quantity, known, observed)] : [];
}

async function sectionAcross(quantity, s, choices, cell, footnotes) {
  const readings = await readAcross(quantity, s, choices, cell);
  const isEmpty = readings.every(({ value }) => Number.isNaN(value));
  if (isEmpty || (s !== atlas.periodSelector && readings.length > MOST_COMPARED)) return [];
  const table = tableAcross(quantity, s, readings, choices, footnotes);
  return [...table, ...(await pictureAcross(quantity, s, readings, choices, cell))];
}

async function cellPanel(state) {
  const { quantity, choices, cell } = state;
  const footnotes = new Footnotes();
  const reading = await readQuantity(quantity, choices, cell);
  const isSignificant = await readCell(quantity.rejected, choices, cell);
  const parts = [
    ...(await cellHeading(state)),
    headline(quantity, choices, reading, isSignificant, footnotes),
  ];
  const stated = contextOf(quantity, choices);
  const companions = companionsOf(quantity);
  const associated = await quantityRows(companions, choices, cell, stated);
  parts.push(...tableOfRows("associated", "In storms of this level.", associated, footnotes));

  const isPeriod = (s) => Number(s === atlas.periodSelector);
  for (const s of quantity.selectors.toSorted((a, b) => isPeriod(b) - isPeriod(a))) {
    parts.push(...(await sectionAcross(quantity, s, choices, cell, footnotes)));
  }
  const others = atlas.quantities.filter((other) => ![quantity, ...companions].includes(other));
  const rows = [
    ...(await quantityRows(others, choices, cell, stated)),
    ...(await detailRows(choices, cell, stated)),
  ];
  const caption = `${["Other numbers of this cell", ...stated].join(", ")}.`;
  return [...parts, ...tableOfRows("details", caption, rows, footnotes), downloadButton(state)];
}

// On a phone the panel is below the screen, so a bar repeats the chosen number.
function readoutOf(panel) {
  const textOf = (selector) => panel.querySelector(selector)?.textContent;
  const warning = panel.querySelector("#cell-cautions") ? " ⚠ See the cautions below." : "";
  return [
    html("small", {}, `${textOf("h2")}. ${textOf("#meaning")}:`),
    html("b", {}, textOf("#number") ?? "No result"),
    warning,
  ];
}
