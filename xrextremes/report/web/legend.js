// A layer's colour in each cell, and the legend that explains them.

// As the bytes of a canvas pixel.
const pixel = ([red, green, blue]) => (0xff000000 | (blue << 16) | (green << 8) | red) >>> 0;
const hexPixel = (hex) => pixel([1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)));

function key(label, colour) {
  return html("span", {}, html("i", { class: "swatch", style: `background: ${colour}` }), label);
}

function colourByStatus(status) {
  const palette = atlas.statuses.map(({ colour }) => hexPixel(colour));
  const counts = new Uint32Array(palette.length);
  const colours = new Uint32Array(status.length);
  for (let cell = 0; cell < status.length; cell++) {
    colours[cell] = palette[status[cell]];
    counts[status[cell]]++;
  }
  const legend = atlas.statuses.flatMap(({ name, colour }, code) =>
    counts[code] ? [key(`${name} (${counts[code].toLocaleString("en")})`, colour)] : [],
  );
  return { colours, legend };
}

const onScale = ({ isLogarithmic }, value) => (isLogarithmic ? Math.log10(value) : value);

// A change that is not significant keeps a third of its colour.
const faded = (colour) => colour.map((part) => Math.round(255 - (255 - part) / 3));

function colourByValue(layer, range, values, status, rejected) {
  const { gaps } = layer;
  const [low, high] = range.map((end) => onScale(layer, end));
  const pale = Uint32Array.from(layer.colours, (colour) => pixel(faded(colour)));
  const gapPixels = gaps.map(([, colour]) => hexPixel(colour));
  const palette = Uint32Array.from(layer.colours, pixel);
  const colours = new Uint32Array(values.length);
  const present = gaps.map(() => false);
  let [least, most] = [Infinity, -Infinity];
  for (let cell = 0; cell < values.length; cell++) {
    const value = onScale(layer, values[cell]);
    if ((status[cell] === 0 || layer.isOfAllParts) && Number.isFinite(values[cell])) {
      const step = Math.floor(((value - low) / (high - low)) * palette.length);
      const own = rejected && !rejected[cell] ? pale : palette;
      colours[cell] = own[Math.min(Math.max(step, 0), palette.length - 1)];
      least = Math.min(least, value);
      most = Math.max(most, value);
    } else {
      const gap = status[cell] ? Math.min(status[cell] - 1, 1) : Number.isNaN(value) ? 2 : 3;
      colours[cell] = gapPixels[gap];
      present[gap] = true;
    }
  }
  const rounding = (high - low) / 100;
  const bar = colourBar(layer, low, high, least < low - rounding, most > high + rounding);
  const keys = gaps.filter((_, gap) => present[gap]).map(([label, colour]) => key(label, colour));
  if (rejected) keys.push(html("span", {}, "Pale where not significant"));
  return { colours, legend: [bar, ...keys] };
}

function logarithmicTicks(low, high) {
  const factors = high - low < 2.5 ? [1, 2, 5] : [1];
  const decades = Array.from({ length: 25 }, (_, i) => 10 ** (i - 12));
  const every = decades.flatMap((decade) => factors.map((factor) => Math.log10(factor * decade)));
  return every.filter((value) => value >= low - 1e-9 && value <= high + 1e-9);
}

function colourBar({ colours, label, isLogarithmic }, low, high, hasLower, hasHigher) {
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
  for (const value of isLogarithmic ? logarithmicTicks(low, high) : ticks(low, high, 7)) {
    const x = left + (width * (value - low)) / (high - low);
    bar.append(
      svg("rect", { x: x - 0.5, y: 12, width: 1, height: 4 }),
      svg("text", { x, y: 29, "text-anchor": "middle" }, tickText(isLogarithmic ? 10 ** value : value)),
    );
  }
  return html("figure", {}, bar, html("figcaption", {}, label));
}

async function colourLayer(layer, choices) {
  const status = await readCells("status", choices);
  if (layer.name === "status") return colourByStatus(status);
  const { ranges, selectors } = atlas.arrays[layer.name];
  const period = selectors.includes(atlas.periodSelector) ? choices[atlas.periodSelector] : null;
  const years = period === null ? "" : `, ${tickText(atlas.periods[period])} years`;
  const values = await readCells(layer.name, choices);
  const rejected = layer.rejected && (await readCells(layer.rejected, choices));
  const labelled = { ...layer, label: layer.label + years };
  return colourByValue(labelled, ranges[period ?? 0], values, status, rejected);
}
