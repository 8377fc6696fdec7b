// The numbers on the page as CSV: all of one cell's, or one map's.

// A spreadsheet must not take a name for a formula.
const quoted = (text) => `"${text.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
const labelField = (text) => (/^-?\d+\.\d+$|^-?[1-9]\d*$/.test(text) ? text : quoted(text));
const numberField = (value) =>
  Number.isNaN(value) ? "" : String(Number(value.toPrecision(8))).replace("Infinity", "inf");

// A row for each of some cells, under each of several sets of choices.
async function csvOf(names, everyChoice, firstCell, count) {
  const kept = names.flatMap((x) => [x, `${x}_lower`, `${x}_upper`]).filter((x) => x in atlas.arrays);
  const labels = [...atlas.coordinates, ...atlas.selectors].map(({ name }) => name);
  const lines = [[...labels, ...kept, "status", "caution"].map(quoted).join()];
  const read = (name, choices) =>
    name in atlas.arrays ? readCells(name, choices, firstCell, count) : new Float64Array(count);
  const positions = await Promise.all(atlas.coordinates.map(({ array }) => array && read(array, [])));
  for (const choices of everyChoice) {
    const [status, ofCell, ofLevel, ...values] = await Promise.all(
      ["status", "caution", "level_caution", ...kept].map((name) => read(name, choices)),
    );
    const chosen = choices.map((i, s) => labelField(atlas.selectors[s].options[i]));
    const isByPeriod = "level_caution" in atlas.arrays;
    for (let i = 0; i < count; i++) {
      if (count > 1 && atlas.statuses[status[i]].name === "no_data") continue;
      const place = atlas.coordinates.map((coordinate, k) =>
        positions[k] ? numberField(positions[k][i]) : labelField(labelOf(coordinate, firstCell + i)),
      );
      const cautions = atlas.cautions
        .filter(({ name, isOfOneLevel }) => hasCaution((isByPeriod && isOfOneLevel ? ofLevel : ofCell)[i], name))
        .map(({ name }) => name);
      const words = [atlas.statuses[status[i]].name, cautions.join("; ")].map(quoted);
      lines.push([...place, ...chosen, ...values.map((x) => numberField(x[i])), ...words].join());
    }
  }
  return lines.join("\r\n");
}

async function save(name, text) {
  const file = new Blob(["\ufeff", await text, "\r\n"], { type: "text/csv" });
  html("a", { href: URL.createObjectURL(file), download: name }).click();
}

function saveMap(layer, choices) {
  const names = layer.name === "status" ? [] : [layer.name];
  return save(`${layer.name}.csv`, csvOf(names, [choices], 0, atlas.cells));
}

function downloadButton(cell) {
  const button = html("button", { id: "download-cell", type: "button" }, "These numbers as CSV");
  const names = atlas.layers.map(({ name }) => name).filter((name) => name !== "status");
  const extend = (sets, { options }) => sets.flatMap((set) => options.map((_, i) => [...set, i]));
  button.addEventListener("click", () =>
    save("cell.csv", csvOf(names, atlas.selectors.reduce(extend, [[]]), cell, 1)).catch(complain),
  );
  return button;
}
