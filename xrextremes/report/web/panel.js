// The panel of one cell. All of it follows the chosen quantity.

// `origin` is the named place or the typed position that led to the cell, if any did.
async function cellHeading({ cell, origin }) {
  const [title, coordinates] = await cellName(cell);
  const origins = origin ? [origin] : atlas.places.filter((place) => place.cell === cell);
  const near = origins.map((place) => `${place.name} (${distanceText(place)} away)`);
  const parts = [html("h2", {}, [near.join(", "), title].filter(Boolean).join(": ") || "Results")];
  if (coordinates) parts.push(html("p", { class: "note" }, coordinates));
  if (origin && origin.units === atlas.search?.units && origin.distance > atlas.search.spacing) {
    const text = `⚠ The nearest result is ${distanceText(origin)} from ${origin.name}, and may not hold there.`;
    parts.push(html("p", { id: "far", class: "warning" }, text));
  }
  return parts;
}

function statusText({ value, status }) {
  const { name, meaning } = atlas.statuses[status];
  if (status === FITTED) return "No value.";
  return `${Number.isNaN(value) ? "No result" : "The fit failed"}: ${meaning} (${name}).`;
}

const OF_ALL_PARTS = {
  return_level: "overall_level",
  predictive_level: "overall_level",
  event_period: "overall_period",
};

// The sentences that keep a number from being misread.
async function remarksOn(quantity, reading, choices, cell) {
  const { name, units, bounds, significance } = quantity;
  const remarks = [];
  if (hasBounds(reading))
    remarks.push(`${bounds}: ${boundsText(name, reading)}${unitSuffix(units)}`);
  if (quantity.rejected) {
    const isSignificant = await readCell(quantity.rejected, choices, cell);
    const verdict = isSignificant ? significance : `Not ${significance.toLowerCase()}`;
    remarks.push(`${verdict}, which allows for testing many cells at once.`);
  }
  if (quantity.isOfEvent) {
    const event = atlas.details.find((detail) => detail.name === "event_level");
    const level = await readCell(event.name, choices, cell);
    remarks.push(`The event: ${shown(event.name, level)}${unitSuffix(event.units)}`);
  }
  if (quantity.kind === "period" && reading.value === Infinity) {
    remarks.push(
      "The event lies beyond the limit of the fitted distribution. It is not impossible.",
    );
  }
  const overall = atlas.quantities.find((other) => other.name === OF_ALL_PARTS[name]);
  if (overall) {
    const value = shown(overall.name, await readCell(overall.name, choices, cell));
    remarks.push(`${fullHeading(overall, choices)}: ${value}${unitSuffix(overall.units)}`);
  }
  return remarks;
}

// The one number that was asked for, with everything that a reader needs to quote it.
async function headline(quantity, choices, cell, footnotes) {
  const { name, units } = quantity;
  const reading = await readQuantity(quantity, choices, cell);
  const parts = [html("p", { id: "meaning" }, fullHeading(quantity, choices))];
  if (!Number.isNaN(reading.value)) {
    const number = html("b", { id: "number" }, shown(name, reading.value) + unitSuffix(units));
    parts.push(html("p", {}, number, units === null ? " (the data state no units)" : ""));
    const remarks = await remarksOn(quantity, reading, choices, cell);
    parts.push(...remarks.map((text) => html("p", {}, text)));
  }
  if (reading.status !== FITTED || Number.isNaN(reading.value)) {
    parts.push(html("p", { class: "problem" }, statusText(reading)));
  }
  footnotes.numbers(reading.cautions);
  const tied = atlas.isTied ? " A caution may be about the fit of the whole record." : "";
  parts.push(...footnotes.warning(`⚠ Use this number with care.${tied}`, { id: "cell-cautions" }));
  return html("div", { id: "headline" }, ...parts);
}

async function pictureAcross(quantity, s, readings, choices, cell) {
  const { name, options } = atlas.selectors[s];
  if (name === "direction" && quantity.kind === "level") {
    const isRound = options.every((option) => Number.isFinite(Number(option)));
    return isRound ? rose(quantity, options, readings) : [];
  }
  if (s !== atlas.periodSelector || quantity.isLogarithmic || quantity.kind === "direction")
    return [];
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
  const parts = [...(await cellHeading(state)), await headline(quantity, choices, cell, footnotes)];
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
  const warning = panel.querySelector("#cell-cautions, #far") ? " ⚠ See the cautions below." : "";
  return [
    html("small", {}, `${textOf("h2")}. ${textOf("#meaning")}:`),
    html("b", {}, textOf("#number") ?? "No result"),
    warning,
  ];
}
