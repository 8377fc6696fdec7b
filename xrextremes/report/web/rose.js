// A cell's values in every direction.

function rose({ title }, options, readings) {
  const rows = readings.map(({ value, lower, upper }) => [value, lower, upper]);
  const [centre, radius] = [140, 112];
  const highest = Math.max(...rows.map(([level]) => level).filter(Number.isFinite));
  const reach = 1.25 * highest;
  const at = (degrees, value) => {
    const length = (radius * Math.min(Math.max(value, 0), reach)) / reach;
    const angle = (degrees * Math.PI) / 180;
    return [centre + length * Math.sin(angle), centre - length * Math.cos(angle)];
  };
  const figure = svg("svg", { class: "rose", viewBox: "0 0 280 280", role: "img" });
  figure.append(svg("title", {}, `${title} by direction of origin`));
  for (const value of ticks(0, reach, 4).slice(1)) {
    const [x, y] = at(45, value);
    const ring = { class: "ring", cx: centre, cy: centre, r: (radius * value) / reach };
    figure.append(svg("circle", ring), svg("text", { x, y }, tickText(value)));
  }
  [..."NESW"].forEach((letter, i) => {
    const [x, y] = at(90 * i, reach).map((end) => centre + 1.13 * (end - centre));
    figure.append(svg("text", { x, y: y + 4, "text-anchor": "middle" }, letter));
  });
  const known = rows.flatMap((row, i) =>
    Number.isFinite(row[0]) ? [[Number(options[i]), ...row]] : [],
  );
  for (const [degrees, level, lower = level, upper = level] of known) {
    const [[x1, y1], [x2, y2], [cx, cy]] = [lower, upper, level].map((x) => at(degrees, x));
    figure.append(svg("line", { class: "whisker", x1, y1, x2, y2 }));
    figure.append(svg("circle", { class: "mark chosen", cx, cy, r: 2.5 }));
  }
  const points = known.map(([degrees, level]) => at(degrees, level)).join(" ");
  if (known.length === rows.length) figure.append(svg("polygon", { class: "curve", points }));
  return highest > 0 ? [figure] : [];
}
