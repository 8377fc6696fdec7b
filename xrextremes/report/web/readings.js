// What is known of a cell: its name, and each quantity's value with its bounds and its flags.

const ENDS = ["", "_lower", "_upper"];
const FITTED = 0;
const NO_DATA = 1;

const readWithBounds = (name, choices, cell) =>
  Promise.all(ENDS.map((end) => readCell(name + end, choices, cell)));

// The panel and the CSV files both take their cautions from `quantity.caution`.
async function readQuantity(quantity, choices, cell) {
  const [[value, lower, upper], status, set] = await Promise.all([
    readWithBounds(quantity.name, choices, cell),
    readCell(quantity.status, choices, cell),
    readCell(quantity.caution, choices, cell),
  ]);
  return { value, lower, upper, status, cautions: atlas.cautionSets[set] };
}

// One reading for each option of a selector.
function readAcross(quantity, s, choices, cell) {
  const readings = atlas.selectors[s].options.map(async (_, i) => ({
    ...(await readQuantity(quantity, choices.with(s, i), cell)),
    isChosen: i === choices[s],
  }));
  return Promise.all(readings);
}

const withPeriod = (text, choices) =>
  text.replaceAll("{period}", () => tickText(atlas.periods[choices[atlas.periodSelector]]));

// The month, direction, duration and so on that a number is for. `varied` is left out.
function contextOf(quantity, choices, varied = null) {
  const chosen = quantity.selectors
    .filter((s) => s !== atlas.periodSelector && s !== varied)
    .map((s) => atlas.selectors[s].phrases[choices[s]]);
  return [...chosen, ...Object.values(quantity.merged), ...quantity.context];
}

// `stated` is the context that the reader has been told already.
function fullHeading(quantity, choices, stated = []) {
  const context = contextOf(quantity, choices).filter((words) => !stated.includes(words));
  return [withPeriod(quantity.heading, choices), ...context].join(", ");
}

// The associated variables go with the return level alone.
const companionsOf = ({ name }) =>
  name === "return_level" ? atlas.quantities.filter((other) => other.isAssociated) : [];

function labelOf({ labels, isRow }, cell) {
  const columns = atlas.geometry.kind === "grid" ? atlas.geometry.x.length : atlas.cells;
  return labels[isRow ? Math.floor(cell / columns) : cell % columns];
}

const stationTitle = (cell) => atlas.stations?.titles[cell] ?? String(cell);

// The cell's title, and those of its coordinates that the title leaves out.
async function cellName(cell) {
  const inTitle = atlas.stations?.from;
  const parts = atlas.coordinates
    .filter(({ name }) => !inTitle?.includes(name))
    .map(async (coordinate) => {
      const { name, array, units } = coordinate;
      const text = array
        ? shown(array, await readCell(array, [], cell))
        : labelOf(coordinate, cell);
      return `${name} ${text}${unitSuffix(units)}`;
    });
  const coordinates = (await Promise.all(parts)).join(", ");
  return inTitle ? [stationTitle(cell), coordinates] : [coordinates, ""];
}
