// The panel of one cell: its curve, its numbers and its cautions.

function readWithBounds(name, choices, cell) {
  return Promise.all(["", "_lower", "_upper"].map((end) => readCell(name + end, choices, cell)));
}

function readLevels(choices, cell) {
  const rows = atlas.periods.map(async (period, index) => {
    const own = choices.map((choice, s) => (s === atlas.periodSelector ? index : choice));
    const [[level, lower, upper], caution] = await Promise.all([
      readWithBounds(atlas.level, own, cell),
      readCell("level_caution", own, cell),
    ]);
    const isChosen = index === choices[atlas.periodSelector];
    return { period, level, lower, upper, caution, isChosen };
  });
  return Promise.all(rows);
}

async function readObserved(choices, cell) {
  const points = Array.from({ length: atlas.observed }, (_, k) =>
    Promise.all(["period", "level"].map((kind) => readCell(`observed ${kind} ${k}`, choices, cell))),
  );
  const shortest = Math.min(atlas.periods[0], 2); // far shorter ones would crowd out the curve
  return (await Promise.all(points))
    .filter(([period, level]) => period >= shortest && Number.isFinite(period + level))
    .map(([period, level]) => ({ period, level }));
}

// The levels, and as much of their intervals as leaves them readable.
function chartRange(rows) {
  const [low, high] = extent(rows.map((row) => row.level));
  const ends = rows.flatMap((row) => [row.level, row.lower, row.upper]).filter(Number.isFinite);
  const [least, most] = extent(ends);
  const room = 5 * Math.max(high - low, Math.min(low - least, most - high)) || Infinity;
  const [bottom, top] = [Math.max(least, low - room), Math.min(most, high + room)];
  const isOpen = rows.some((row) => row.upper === Infinity || row.lower === -Infinity);
  const margin = (isOpen ? 0.25 : 0.06) * (top - bottom) || 0.05 * Math.abs(top) || 1;
  return [bottom - margin, top + margin];
}

function chart(rows, observed) {
  const [left, right, top, bottom] = [62, 380, 8, 190];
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
  const shorter = [2, 5].filter((period) => Math.log(period) > first - 0.1 && period < atlas.periods[0]);
  for (const period of [...shorter, ...atlas.periods]) {
    if (x(period) - labelled < 32) continue;
    labelled = x(period);
    figure.append(label(String(Number(period.toPrecision(4))), { x: labelled, y: bottom + 16 }));
  }
  if (atlas.intervalLabel) {
    const points = `${trace(rows, "upper")} ${trace([...rows].reverse(), "lower")}`;
    clipped.append(svg("polygon", { class: "band", points }));
    for (const { period, lower, upper } of rows) {
      const [x1, y1, y2] = [x(period), y(lower), y(upper)];
      clipped.append(svg("line", { class: "whisker", x1, x2: x1, y1, y2 }));
    }
  }
  clipped.append(svg("polyline", { class: "curve", points: trace(rows, "level") }));
  for (const { period, level, isChosen } of rows) {
    const kind = isChosen ? "mark chosen" : "mark";
    clipped.append(svg("circle", { class: kind, cx: x(period), cy: y(level), r: 3.5 }));
  }
  const cross = (across, down) =>
    svg("path", { class: "observed", d: `M${across - 3} ${down}h6m-3 -3v6` });
  clipped.append(...observed.map(({ period, level }) => cross(x(period), y(level))));
  figure.append(
    svg("title", {}, `${atlas.levelLabel} by return period`),
    clipped,
    label(atlas.periodLabel, { x: (left + right) / 2, y: 225 }),
    label(atlas.levelLabel, { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }),
  );
  if (observed.length) {
    const key = { x: right - 14, y: bottom - 8, "text-anchor": "end" };
    figure.append(cross(right - 6, bottom - 12), label(atlas.observedLabel, key));
  }
  return figure;
}

function levelTable(rows) {
  const { intervalLabel, level } = atlas;
  const bounds = intervalLabel ? [`${intervalLabel} lower`, `${intervalLabel} upper`] : [];
  const headings = ["Years", level === "level_change" ? "Change" : "Level", ...bounds];
  const body = rows.map((row) => {
    const values = [row.level, row.lower, row.upper].slice(0, 1 + bounds.length);
    const texts = [tickText(row.period), ...values.map((value) => shown(level, value))];
    const cells = texts.map((text) => html("td", {}, text));
    return html("tr", row.isChosen ? { class: "chosen" } : {}, ...cells);
  });
  const head = html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text)));
  return html("table", { id: "levels" }, html("thead", {}, head), html("tbody", {}, ...body));
}

function cautionList(caution, rows, id = "cell-cautions") {
  const items = atlas.cautions
    .filter(({ name }) => hasCaution(caution, name))
    .map(({ name, meaning }) => {
      const periods = rows.filter((row) => hasCaution(row.caution, name)).map((row) => tickText(row.period));
      const where = periods.length ? ` (${periods.join(", ")} years)` : "";
      return html("li", {}, html("b", {}, name), `: ${meaning}${where}`);
    });
  return items.length ? html("ul", { id }, ...items) : html("p", {}, "None.");
}

async function detailTable(choices, cell) {
  const rows = atlas.details.map(async ({ name, label }) => {
    const [value, lower, upper] = await readWithBounds(name, choices, cell);
    if (Number.isNaN(value)) return [];
    const bounds = lower === undefined ? "" : ` (${shown(name, lower)} to ${shown(name, upper)})`;
    const heading = html("th", { scope: "row" }, label);
    return [html("tr", {}, heading, html("td", {}, shown(name, value) + bounds))];
  });
  return html("table", { id: "details" }, ...(await Promise.all(rows)).flat());
}

function cellHeading(name, cell) {
  const places = atlas.places.filter((place) => place.cell === cell);
  const near = places.map((place) => `${place.name} (${place.km} km away)`).join(", ");
  return html("h2", {}, [near, name].filter(Boolean).join(": ") || "Results");
}

async function cellPanel(choices, cell) {
  const [name, status, caution, overall, rows, observed, details, across] = await Promise.all([
    cellName(cell),
    ...["status", "caution", "overall_caution"].map((key) => readCell(key, choices, cell)),
    readLevels(choices, cell),
    readObserved(choices, cell),
    detailTable(choices, cell),
    acrossSelectors(choices, cell),
  ]);
  const heading = cellHeading(name, cell);
  if (status !== 0) {
    const { name: code, meaning } = atlas.statuses[status];
    const why = html("p", { class: "problem" }, "No result. ", html("b", {}, code), `: ${meaning}.`);
    return [heading, why, ...across, details];
  }
  const known = rows.filter((row) => Number.isFinite(row.level));
  const ofOverall = [html("h3", {}, "Cautions on the overall level"), cautionList(overall, [], "overall-cautions")];
  return [
    heading,
    ...(known.length ? [chart(known, observed)] : []),
    rows.length ? levelTable(rows) : details,
    ...across,
    html("h3", {}, "Cautions"),
    cautionList(caution, rows),
    ...(overall ? ofOverall : []),
    ...(rows.length ? [html("h3", {}, "Details"), details] : []),
    downloadButton(cell),
  ];
}
