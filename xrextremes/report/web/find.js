// From a typed position or a part of a name to a cell.

const EARTH_RADIUS = 6371; // km
const MOST_MATCHES = 12;
const AXES = {
  NS: { name: "latitude", least: -90, most: 90, examples: "43.7, 43.7 N or 43°42′N" },
  EW: { name: "longitude", least: -180, most: 360, examples: "-79.4, 79.4 W or 79°24′W" },
};
const ANGLE =
  /^([NSEW])?\s*([-+])?\s*(\d+\.?\d*|\.\d+)(?:[°º\s]+(\d+\.?\d*)(?:['′’\s]+(\d+\.?\d*))?)?[°º'′’"″”\s]*([NSEW])?$/;

// A mistake in what the reader typed. Its message is shown beside the form.
class Refusal extends Error {}

const plainNumber = (text) => text.trim().replace(/[−–]/, "-").replace(",", ".");

function parseDegrees(text, sides) {
  const { name, least, most, examples } = AXES[sides];
  const [isAngle, before, sign, degrees, minutes = 0, seconds = 0, after] =
    ANGLE.exec(plainNumber(text).toUpperCase()) ?? [];
  const side = before ?? after;
  const isMixed = (minutes && degrees.includes(".")) || minutes >= 60 || seconds >= 60;
  if (!isAngle || isMixed || (before && after) || (side && (sign || !sides.includes(side)))) {
    throw new Refusal(`"${text}" is not a ${name}. Write it as ${examples}.`);
  }
  const size = Number(degrees) + minutes / 60 + seconds / 3600;
  const value = sign === "-" || side === sides[1] ? -size : size;
  if (value < least || value > most) {
    throw new Refusal(
      `A ${name} lies between ${tickText(least)} and ${most}, and ${text} does not.`,
    );
  }
  return value;
}

function parseCoordinate(text, label) {
  const value = Number(plainNumber(text) || NaN);
  if (!Number.isFinite(value))
    throw new Refusal(`${label} must be a number, and "${text}" is not.`);
  return value;
}

function greatCircle([x1, y1], [x2, y2]) {
  const radian = Math.PI / 180;
  const haversine = (degrees) => Math.sin((degrees * radian) / 2) ** 2;
  const across = Math.cos(y1 * radian) * Math.cos(y2 * radian) * haversine(x2 - x1);
  return 2 * EARTH_RADIUS * Math.asin(Math.sqrt(Math.min(haversine(y2 - y1) + across, 1)));
}

// The nearest cell that has a result, as `sites` chooses it.
async function nearestCell(view, position) {
  const measure = atlas.search.inDegrees
    ? greatCircle
    : ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);
  const isFitted = await readCells("is fitted", []);
  let placeOf = (cell) => view.placeOf(cell);
  if ("latitude" in atlas.arrays) {
    const [east, north] = await Promise.all([
      readCells("longitude", []),
      readCells("latitude", []),
    ]);
    placeOf = (cell) => [east[cell], north[cell]];
  }
  let nearest = { cell: -1, distance: Infinity };
  for (let cell = 0; cell < atlas.cells; cell++) {
    const distance = isFitted[cell] ? measure(position, placeOf(cell)) : NaN;
    if (distance < nearest.distance) nearest = { cell, distance };
  }
  return nearest;
}

// Like a named place, but with the two texts that were `typed`.
async function findPosition(view, yText, xText) {
  const { inDegrees, reach, units } = atlas.search;
  if (!xText.trim()) [yText, xText = ""] = yText.split(/\s*[,;]\s+/); // a pair that was pasted
  const { xLabel, yLabel } = atlas.geometry;
  const y = inDegrees ? parseDegrees(yText, "NS") : parseCoordinate(yText, yLabel);
  const x = inDegrees ? parseDegrees(xText, "EW") : parseCoordinate(xText, xLabel);
  const name = inDegrees
    ? `${degreesText(y, "NS")}, ${degreesText(x, "EW")}`
    : `${yLabel} ${tickText(y)}, ${xLabel} ${tickText(x)}`;
  const { cell, distance } = await nearestCell(view, [x, y]);
  if (distance > reach) {
    const nearest = cell < 0 ? "" : ` The nearest is ${distanceText({ distance, units })} away.`;
    const hint = inDegrees ? " South and west need an S, a W or a minus sign." : "";
    throw new Refusal(`No result lies near ${name}.${nearest}${hint}`);
  }
  return { name, cell, distance, units, typed: [yText, xText] };
}

// Without case, accents and punctuation.
const folded = (text) =>
  text
    .normalize("NFD")
    .replace(/[\p{M}'’.]/gu, "")
    .replace(/[^\p{L}\p{N}]+/gu, " ")
    .toLowerCase();

let searchable = null;

// The named places and the stations whose labels hold every word. Names that start so come first.
function findByName(query) {
  const labels = atlas.coordinates.filter(({ isText }) => isText);
  searchable ??= [
    ...atlas.places.map((origin) => ({ title: origin.name, cell: origin.cell, origin, more: [] })),
    ...(atlas.stations?.titles ?? []).map((title, cell) => {
      return { title, cell, origin: null, more: labels.map((x) => labelOf(x, cell)) };
    }),
  ].map((entry) => ({ ...entry, text: folded([entry.title, ...entry.more].join(" ")) }));
  const words = folded(query).split(" ").filter(Boolean);
  const matches = searchable.filter(
    ({ text }) => words.length && words.every((word) => text.includes(word)),
  );
  const isFirst = ({ text }) => Number(text.startsWith(words[0]));
  return matches.sort((a, b) => isFirst(b) - isFirst(a) || a.title.localeCompare(b.title));
}
