// Elements and numbers. Text only ever enters the page as a text node, never as markup.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const withMinus = (text) => text.replace(/^-/, "−");

// Exactly the digits that were stored.
function shown(name, value) {
  if (Number.isNaN(value)) return "none";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  const { digits } = atlas.arrays[name];
  const text = digits && value ? value.toPrecision(digits) : String(value);
  return withMinus(/e\+[0-6]$/.test(text) ? String(Number(text)) : text);
}

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const counted = (count) => count.toLocaleString("en");
const withUnits = (text, units) => (units ? `${text} (${units})` : text);
const unitSuffix = (units) => (!units ? "" : "°%".includes(units) ? units : ` ${units}`);

function distanceText({ distance, units }) {
  const size = distance < 10 ? Number(distance.toPrecision(2)) : Math.round(distance);
  return `${counted(size)} ${units}`;
}

const tickText = (value) => withMinus(String(Number(value.toPrecision(10))));

function ticks(low, high, most, steps = [1, 2, 5, 10]) {
  if (!(high > low)) return [low];
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = decade * steps.find((factor) => (high - low) / (factor * decade) <= most * 1.000001);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

function degreesText(value, sides) {
  const degrees = sides === "EW" ? value - 360 * Math.floor((value + 180) / 360) : value;
  const size = Number(Math.abs(degrees).toFixed(5));
  return `${size}°${size % 180 ? sides[Number(degrees < 0)] : ""}`;
}
