// The chosen quantity as CSV: one cell's values, or one map's. Every row stands alone.

// A spreadsheet must not take a name for a formula.
const quoted = (text) => `"${text.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
const labelField = (text) => (/^(-?\d+\.\d+|-?[1-9]\d*|0)$/.test(text) ? text : quoted(text));
const numberField = (value) =>
  Number.isNaN(value) ? "" : String(Number(value.toPrecision(8))).replace("Infinity", "inf");

// A column is a heading, and a function from a row's position to its field.
function constantColumn(heading, text) {
  const field = labelField(text);
  return [heading, () => field];
}

async function codedColumn(heading, array, texts, read) {
  const [codes, fields] = [await read(array), texts.map(quoted)];
  return [heading, (i) => fields[codes[i]]];
}

async function numberColumn(heading, array, read) {
  const values = await read(array);
  return [heading, (i) => numberField(values[i])];
}

function placeColumns(firstCell, read) {
  return atlas.coordinates.map((coordinate) => {
    const { name, array } = coordinate;
    if (array) return numberColumn(name, array, read);
    return [name, (i) => labelField(labelOf(coordinate, firstCell + i))];
  });
}

function choiceColumns(quantity, choices) {
  const chosen = quantity.selectors.map((s) => {
    return [atlas.selectors[s].name, atlas.selectors[s].options[choices[s]]];
  });
  const words = ["quantity", fullHeading(quantity, choices)];
  return [...chosen, ...Object.entries(quantity.merged), words].map((pair) => {
    return constantColumn(...pair);
  });
}

// The columns of a second quantity need a `prefix` to tell them from those of the first.
function quantityColumns(quantity, read, prefix = "") {
  const names = ENDS.map((end) => quantity.name + end).filter((name) => name in atlas.arrays);
  const cautions = atlas.cautionSets.map((set) =>
    set.map((name) => `${name} (${atlas.cautions[name]})`).join("; "),
  );
  return [
    ...names.map((name) => numberColumn(name, name, read)),
    constantColumn(`${prefix}units`, quantity.fileUnits),
    ...(quantity.bounds ? [constantColumn(`${prefix}interval`, quantity.bounds)] : []),
    ...(quantity.rejected ? [numberColumn("significant", quantity.rejected, read)] : []),
    codedColumn(`${prefix}caution`, quantity.caution, cautions, read),
  ];
}

// The lines for some cells, under each of several sets of choices.
async function csvLines(quantity, everyChoice, firstCell, count, extra = {}) {
  const lines = [];
  const hasRecord = atlas.arrays.record_years?.selectors.every((s) =>
    quantity.selectors.includes(s),
  );
  const statuses = atlas.statuses.map(({ name, meaning }, code) =>
    code === FITTED ? name : `${name} (${meaning})`,
  );
  for (const choices of everyChoice) {
    const read = (name) => readCells(name, choices, firstCell, count);
    const columns = await Promise.all([
      ...Object.entries(extra).map((pair) => constantColumn(...pair)),
      ...placeColumns(firstCell, read),
      ...choiceColumns(quantity, choices),
      ...(quantity.isOfEvent ? [numberColumn("event_level", "event_level", read)] : []),
      ...quantityColumns(quantity, read),
      codedColumn("status", quantity.status, statuses, read),
      ...companionsOf(quantity).flatMap((other) => quantityColumns(other, read, `${other.name}_`)),
      ...(hasRecord ? [numberColumn("record_years", "record_years", read)] : []),
      ...Object.entries(atlas.provenance).map((pair) => constantColumn(...pair)),
    ]);
    if (!lines.length) lines.push(`${columns.map(([heading]) => quoted(heading))}\r\n`);
    const status = await read(quantity.status);
    for (let i = 0; i < count; i++) {
      if (count > 1 && status[i] === NO_DATA) continue;
      lines.push(`${columns.map(([, field]) => field(i))}\r\n`);
    }
  }
  return lines;
}

async function save(name, lines) {
  const file = new Blob(["\ufeff", ...(await lines)], { type: "text/csv" });
  html("a", { href: URL.createObjectURL(file), download: name }).click();
}

function saveMap({ quantity, choices }) {
  return save(`${quantity.name}_map.csv`, csvLines(quantity, [choices], 0, atlas.cells));
}

function downloadButton({ quantity, choices, cell, origin }) {
  const button = html("button", { id: "download-cell", type: "button" }, "These numbers as CSV");
  const vary = (sets, s) =>
    sets.flatMap((set) => atlas.selectors[s].options.map((_, i) => set.with(s, i)));
  const extra = origin ? { place: origin.name, place_to_cell: distanceText(origin) } : {};
  button.addEventListener("click", () => {
    const lines = csvLines(quantity, quantity.selectors.reduce(vary, [choices]), cell, 1, extra);
    save(`${quantity.name}_cell.csv`, lines).catch(complain);
  });
  return button;
}
