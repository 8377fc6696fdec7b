// The tables of a cell's panel. Each row refers to its cautions by number.

const MOST_COMPARED = 72;
const OF_ROWS = "⚠ Cautions on the marked rows";

// Cautions are numbered in the order in which the panel first mentions them.
class Footnotes {
  names = [];
  explained = 0;

  numbers(cautions) {
    this.names.push(...cautions.filter((name) => !this.names.includes(name)));
    return cautions.map((name) => this.names.indexOf(name) + 1).sort((a, b) => a - b);
  }

  // A warning that explains the cautions that no earlier warning has, if there are any.
  warning(heading, attributes = {}) {
    const start = this.explained + 1;
    const items = this.names.slice(this.explained).map((name) => {
      return html("li", {}, `${sentence(atlas.cautions[name])}. `, html("code", {}, name));
    });
    this.explained = this.names.length;
    const parts = [html("b", {}, heading), html("ol", { start }, ...items)];
    return items.length ? [html("div", { class: "warning", ...attributes }, ...parts)] : [];
  }

  cell({ cautions = [] }) {
    const numbers = this.numbers(cautions).join(", ");
    return html("td", { class: "footnotes" }, numbers && `⚠\u00a0${numbers}`);
  }
}

const hasBounds = ({ value, lower }) => lower !== undefined && !Number.isNaN(value);
const boundsText = (name, { lower, upper }) => `${shown(name, lower)} to ${shown(name, upper)}`;

// A quantity at each option of one selector.
function tableAcross(quantity, s, readings, choices, footnotes) {
  const { name, bounds, units } = quantity;
  const isByPeriod = s === atlas.periodSelector;
  const title = isByPeriod ? quantity.title : withPeriod(quantity.heading, choices);
  const caption = [title, ...contextOf(quantity, choices, s)].join(", ");
  const hasCautions = readings.some(({ cautions }) => cautions.length);
  const headings = [
    atlas.selectors[s].label,
    withUnits(quantity.title.replace(" (%)", ""), units),
    ...(bounds ? ["Lower", "Upper"].map((end) => withUnits(end, units)) : []),
    ...(hasCautions ? ["Cautions"] : []),
  ];
  const rows = readings.map((reading, i) => {
    const values = bounds ? [reading.value, reading.lower, reading.upper] : [reading.value];
    return html(
      "tr",
      reading.isChosen ? { class: "chosen" } : {},
      html("th", { scope: "row" }, atlas.selectors[s].texts[i]),
      ...values.map((value) => html("td", {}, shown(name, value))),
      ...(hasCautions ? [footnotes.cell(reading)] : []),
    );
  });
  const ends = bounds ? [html("small", {}, ` Lower to upper: ${bounds.toLowerCase()}.`)] : [];
  const table = html(
    "table",
    isByPeriod ? { id: "levels", class: "values" } : { class: "values across" },
    html("caption", {}, `${caption}.`, ...ends),
    html("thead", {}, html("tr", {}, ...headings.map((x) => html("th", { scope: "col" }, x)))),
    html("tbody", {}, ...rows),
  );
  return [table, ...footnotes.warning(OF_ROWS)];
}

// Rows of different things, each with its own words and units. A row without a value is left out.
function tableOfRows(id, caption, rows, footnotes) {
  const body = rows
    .filter(({ reading }) => !Number.isNaN(reading.value))
    .map(({ name, label, units, reading }) => {
      const ends = hasBounds(reading) ? [html("small", {}, ` (${boundsText(name, reading)})`)] : [];
      const value = html("td", {}, shown(name, reading.value) + unitSuffix(units), ...ends);
      return html("tr", {}, html("th", { scope: "row" }, label), value, footnotes.cell(reading));
    });
  const bounds = rows.find((row) => row.bounds)?.bounds.toLowerCase();
  const ends = bounds ? [html("small", {}, ` In brackets: ${bounds}.`)] : [];
  const table = html("table", { id }, html("caption", {}, caption, ...ends), ...body);
  return body.length ? [table, ...footnotes.warning(OF_ROWS)] : [];
}

function quantityRows(quantities, choices, cell, stated) {
  const rows = quantities.map(async (quantity) => {
    const label = fullHeading(quantity, choices, stated);
    return { ...quantity, label, reading: await readQuantity(quantity, choices, cell) };
  });
  return Promise.all(rows);
}

function detailRows(choices, cell, stated) {
  const rows = atlas.details.map(async ({ name, title, units }) => {
    const [value, lower, upper] = await readWithBounds(name, choices, cell);
    const context = atlas.arrays[name].selectors
      .map((s) => atlas.selectors[s].phrases[choices[s]])
      .filter((words) => !stated.includes(words));
    return { name, units, label: [title, ...context].join(", "), reading: { value, lower, upper } };
  });
  return Promise.all(rows);
}
