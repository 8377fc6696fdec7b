// A cell's values against the return period, with their intervals and the observed extremes.

async function readObserved(choices, cell) {
  const points = Array.from({ length: atlas.observed }, (_, k) =>
    Promise.all(
      ["period", "level"].map((kind) => readCell(`observed ${kind} ${k}`, choices, cell)),
    ),
  );
  const shortest = Math.min(atlas.periods[0], 2); // far shorter ones would crowd out the curve
  return (await Promise.all(points))
    .filter(([period, value]) => period >= shortest && Number.isFinite(period + value))
    .map(([period, value]) => ({ period, value }));
}

// The values, and as much of their intervals as leaves them readable.
function chartRange(rows) {
  const [low, high] = extent(rows.map((row) => row.value));
  const ends = rows.flatMap((row) => [row.value, row.lower, row.upper]).filter(Number.isFinite);
  const [least, most] = extent(ends);
  const room = 5 * Math.max(high - low, Math.min(low - least, most - high)) || Infinity;
  const [bottom, top] = [Math.max(least, low - room), Math.min(most, high + room)];
  const isOpen = rows.some((row) => row.upper === Infinity || row.lower === -Infinity);
  const margin = (isOpen ? 0.25 : 0.06) * (top - bottom) || 0.05 * Math.abs(top) || 1;
  return [bottom - margin, top + margin];
}

function chart({ title, units, bounds }, rows, observed) {
  const [left, right, top, bottom] = [62, 380, 20, 190];
  const [low, high] = chartRange([...rows, ...observed]);
  const [first, last] = extent([...atlas.periods, ...observed.map((x) => x.period)]).map(Math.log);
  const share = (period) => (last > first ? (Math.log(period) - first) / (last - first) : 0.5);
  const x = (period) => left + 14 + (right - left - 28) * share(period);
  const y = (value) => {
    const height = Math.min(Math.max((value - low) / (high - low), -100), 100);
    return bottom - (bottom - top) * height;
  };
  const trace = (part, name) => part.map((row) => `${x(row.period)},${y(row[name])}`).join(" ");
  const label = (text, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, text);

  const figure = svg("svg", { id: "curve", viewBox: "0 0 390 230", role: "img" });
  const [width, height] = [right - left, bottom - top];
  const viewBox = `${left} ${top} ${width} ${height}`;
  const clipped = svg("svg", { x: left, y: top, width, height, viewBox });
  for (const value of ticks(low, high, 6)) {
    figure.append(
      svg("line", { class: "rule", x1: left, x2: right, y1: y(value), y2: y(value) }),
      label(tickText(value), { x: left - 6, y: y(value) + 4, "text-anchor": "end" }),
    );
  }
  let labelled = -Infinity;
  const shorter = [2, 5].filter(
    (period) => Math.log(period) > first - 0.1 && period < atlas.periods[0],
  );
  for (const period of [...shorter, ...atlas.periods]) {
    if (x(period) - labelled < 32) continue;
    labelled = x(period);
    figure.append(label(String(Number(period.toPrecision(4))), { x: labelled, y: bottom + 16 }));
  }
  if (bounds) {
    const points = `${trace(rows, "upper")} ${trace([...rows].reverse(), "lower")}`;
    clipped.append(svg("polygon", { class: "band", points }));
    for (const { period, lower, upper } of rows) {
      const [x1, y1, y2] = [x(period), y(lower), y(upper)];
      clipped.append(svg("line", { class: "whisker", x1, x2: x1, y1, y2 }));
    }
  }
  clipped.append(svg("polyline", { class: "curve", points: trace(rows, "value") }));
  for (const { period, value, isChosen } of rows) {
    const kind = isChosen ? "mark chosen" : "mark";
    clipped.append(svg("circle", { class: kind, cx: x(period), cy: y(value), r: 3.5 }));
  }
  const cross = (across, down) =>
    svg("path", { class: "observed", d: `M${across - 3} ${down}h6m-3 -3v6` });
  clipped.append(...observed.map(({ period, value }) => cross(x(period), y(value))));
  figure.append(
    svg("title", {}, `${title} by return period`),
    clipped,
    label(atlas.periodLabel, { x: (left + right) / 2, y: 225 }),
    label(withUnits(title, units), {
      transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`,
    }),
  );
  if (observed.length) {
    const key = { x: right - 14, y: 11, "text-anchor": "end" };
    figure.append(cross(right - 6, 7), label(atlas.observedLabel, key));
  }
  return figure;
}
