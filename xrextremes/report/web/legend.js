// The keys and the colour bar under the map.

function key(label, background) {
  return html(
    "span",
    {},
    html("i", { class: "swatch", style: `background: ${background}` }),
    label,
  );
}

const HATCHING = "repeating-linear-gradient(135deg, #fff 0 3px, #222 3px 4px)";
const DOTS = "radial-gradient(#222 25%, #fff 30%)";

function logarithmicTicks(low, high) {
  const factors = high - low < 2.5 ? [1, 2, 5] : [1];
  const decades = Array.from({ length: 25 }, (_, i) => 10 ** (i - 12));
  const every = decades.flatMap((decade) => factors.map((factor) => Math.log10(factor * decade)));
  const inside = every.filter((value) => value >= low - 1e-9 && value <= high + 1e-9);
  return inside.length > 2 ? inside : ticks(10 ** low, 10 ** high, 5).map(Math.log10);
}

// Pairs of a position on the scale and its text.
function barTicks({ kind, isLogarithmic }, low, high) {
  if (kind === "direction") return [..."NESWN"].map((letter, i) => [90 * i, letter]);
  if (isLogarithmic)
    return logarithmicTicks(low, high).map((value) => [value, tickText(10 ** value)]);
  return ticks(low, high, 7).map((value) => [value, tickText(value)]);
}

function colourBar(quantity, colours, label, low, high, hasLower, hasHigher) {
  const [left, width] = [18, 384];
  const fill = (i) => `rgb(${colours.at(i)})`;
  const bar = svg("svg", { viewBox: "0 0 420 32", "shape-rendering": "crispEdges" });
  colours.forEach((_, i) => {
    const x = left + (width * i) / colours.length;
    bar.append(svg("rect", { x, width: width / colours.length + 0.4, height: 12, fill: fill(i) }));
  });
  bar.append(svg("rect", { x: left, width, height: 12, fill: "none", stroke: "#0004" }));
  if (hasLower) bar.append(svg("path", { d: `M${left} 0v12l-12 -6z`, fill: fill(0) }));
  if (hasHigher) bar.append(svg("path", { d: `M${left + width} 0v12l12 -6z`, fill: fill(-1) }));
  for (const [value, text] of barTicks(quantity, low, high)) {
    const x = left + (width * (value - low)) / (high - low);
    bar.append(
      svg("rect", { x: x - 0.5, y: 12, width: 1, height: 4 }),
      svg("text", { x, y: 29, "text-anchor": "middle" }, text),
    );
  }
  return html("figure", {}, bar, html("figcaption", {}, label));
}
