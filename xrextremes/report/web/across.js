// One cell in every direction, month, duration or other choice: a table, and for directions a rose.

const MOST_COMPARED = 72;

function rose(options, rows) {
  const [centre, radius] = [140, 112];
  const highest = Math.max(...rows.map(([level]) => level).filter(Number.isFinite));
  const reach = 1.25 * highest;
  const at = (degrees, value) => {
    const length = (radius * Math.min(Math.max(value, 0), reach)) / reach;
    const angle = (degrees * Math.PI) / 180;
    return [centre + length * Math.sin(angle), centre - length * Math.cos(angle)];
  };
  const figure = svg("svg", { class: "rose", viewBox: "0 0 280 280", role: "img" });
  figure.append(svg("title", {}, `${atlas.levelLabel} by direction of origin`));
  for (const value of ticks(0, reach, 4).slice(1)) {
    const [x, y] = at(45, value);
    const ring = { class: "ring", cx: centre, cy: centre, r: (radius * value) / reach };
    figure.append(svg("circle", ring), svg("text", { x, y }, tickText(value)));
  }
  [..."NESW"].forEach((letter, i) => {
    const [x, y] = at(90 * i, reach).map((end) => centre + 1.13 * (end - centre));
    figure.append(svg("text", { x, y: y + 4, "text-anchor": "middle" }, letter));
  });
  const known = rows.flatMap((row, i) => (Number.isFinite(row[0]) ? [[Number(options[i]), ...row]] : []));
  for (const [degrees, level, lower = level, upper = level] of known) {
    const [[x1, y1], [x2, y2], [cx, cy]] = [lower, upper, level].map((x) => at(degrees, x));
    figure.append(svg("line", { class: "whisker", x1, y1, x2, y2 }));
    figure.append(svg("circle", { class: "mark chosen", cx, cy, r: 2.5 }));
  }
  const points = known.map(([degrees, level]) => at(degrees, level)).join(" ");
  if (known.length === rows.length) figure.append(svg("polygon", { class: "curve", points }));
  return highest > 0 ? [figure] : [];
}

async function acrossOne(s, choices, cell) {
  const { name, label, options } = atlas.selectors[s];
  const rows = await Promise.all(
    options.map((_, i) => readWithBounds(atlas.level, choices.with(s, i), cell)),
  );
  const body = rows.map(([level, lower, upper], i) => {
    const ends = lower === undefined || Number.isNaN(level) ? [] : [lower, upper];
    const texts = [shown(atlas.level, level), ends.map((x) => shown(atlas.level, x)).join(" to ")];
    const cells = [html("th", { scope: "row" }, options[i]), ...texts.map((x) => html("td", {}, x))];
    return html("tr", i === choices[s] ? { class: "chosen" } : {}, ...cells);
  });
  const period = atlas.periods[choices[atlas.periodSelector]];
  const heading = html("h3", {}, `By ${label}${period ? `, ${tickText(period)} years` : ""}`);
  const isRound = name === "direction" && options.every((x) => Number.isFinite(Number(x)));
  return [heading, ...(isRound ? rose(options, rows) : []), html("table", { class: "across" }, ...body)];
}

async function acrossSelectors(choices, cell) {
  const compared = atlas.arrays[atlas.level].selectors.filter(
    (s) => s !== atlas.periodSelector && atlas.selectors[s].options.length <= MOST_COMPARED,
  );
  return (await Promise.all(compared.map((s) => acrossOne(s, choices, cell)))).flat();
}
