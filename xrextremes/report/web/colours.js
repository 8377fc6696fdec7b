// The colour and the marks of each cell, by its value, its cautions or its status.

// As the bytes of a canvas pixel.
const pixel = ([red, green, blue]) => (0xff000000 | (blue << 16) | (green << 8) | red) >>> 0;
const hexPixel = (hex) => pixel([1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)));

// `classes` holds a label and a colour for each code.
function colourByClass(codes, classes) {
  const palette = classes.map(([, colour]) => hexPixel(colour));
  const counts = new Uint32Array(classes.length);
  for (const code of codes) counts[code]++;
  const legend = classes.flatMap(([label, colour], code) =>
    counts[code] ? [key(`${label} (${counted(counts[code])})`, colour)] : [],
  );
  return { colours: Uint32Array.from(codes, (code) => palette[code]), legend };
}

function colourByStatus({ status }) {
  const classes = atlas.statuses.map(({ meaning, colour }) => [sentence(meaning), colour]);
  return colourByClass(status, classes);
}

// `asked` is the name of one caution, or "" for any.
function colourByCaution({ quantity, values, status, sets, everywhere, isMarked }, asked) {
  const classes = [
    [asked ? `Without ${asked}` : "No caution", "#a6d3c0"],
    ["Only the cautions that all cells share", "#fbe3a0"],
    [
      asked ? `With ${asked}` : everywhere.length ? "A further caution" : "Has a caution",
      "#d55e00",
    ],
    ...quantity.gaps.slice(0, 2),
  ];
  const classOfSet = atlas.cautionSets.map((names, set) => {
    if (asked) return names.includes(asked) ? 2 : 0;
    return isMarked[set] ? 2 : Math.min(names.length, 1);
  });
  const codes = status.map((code, cell) => {
    if (code === FITTED || !Number.isNaN(values[cell])) return classOfSet[sets[cell]];
    return code === NO_DATA ? 3 : 4;
  });
  const { colours, legend } = colourByClass(codes, classes);
  if (asked) legend.push(html("p", {}, `${asked}: ${atlas.cautions[asked]}.`));
  return { colours, legend };
}

function colourByValue({ quantity, values, status }, choices) {
  const { gaps, isLogarithmic, units } = quantity;
  const scale = quantity.scales[combination(quantity.scaleSelectors, choices)];
  const onScale = isLogarithmic ? Math.log10 : (value) => value;
  const [low, high] = scale.range.map(onScale);
  const gapPixels = gaps.map(([, colour]) => hexPixel(colour));
  const palette = Uint32Array.from(atlas.palettes[scale.palette], pixel);
  const colours = new Uint32Array(values.length);
  const present = gaps.map(() => false);
  let [least, most] = [Infinity, -Infinity];
  for (let cell = 0; cell < values.length; cell++) {
    const value = onScale(values[cell]);
    if (Number.isFinite(values[cell])) {
      const step = Math.floor(((value - low) / (high - low)) * palette.length);
      colours[cell] = palette[Math.min(Math.max(step, 0), palette.length - 1)];
      least = Math.min(least, value);
      most = Math.max(most, value);
    } else {
      const gap = status[cell] ? Math.min(status[cell] - 1, 1) : Number.isNaN(value) ? 2 : 3;
      colours[cell] = gapPixels[gap];
      present[gap] = true;
    }
  }
  const rounding = (high - low) / 100;
  const label = withUnits(fullHeading(quantity, choices), units);
  const keys = gaps.filter((_, gap) => present[gap]).map(([text, colour]) => key(text, colour));
  const ends = [least < low - rounding, most > high + rounding];
  const bar = colourBar(quantity, atlas.palettes[scale.palette], label, low, high, ...ends);
  return { colours, legend: [bar, ...keys] };
}

// A caution that every cell has is stated in words, since its marks would hide all the others.
async function readField(quantity, choices) {
  const names = [quantity.name, quantity.status, quantity.caution];
  const [values, status, sets] = await Promise.all(names.map((name) => readCells(name, choices)));
  const occurs = new Uint8Array(atlas.cautionSets.length);
  for (let cell = 0; cell < sets.length; cell++) {
    if (status[cell] === FITTED) occurs[sets[cell]] = 1;
  }
  const [first = [], ...others] = atlas.cautionSets.filter((_, set) => occurs[set]);
  const everywhere = first.filter((name) => others.every((set) => set.includes(name)));
  const isMarked = atlas.cautionSets.map((set) => set.length > everywhere.length);
  return { quantity, values, status, sets, everywhere, isMarked };
}

async function pictureOf({ quantity, choices, colouring, caution, hasMarks }) {
  const field = await readField(quantity, choices);
  const { colours, legend } = {
    values: () => colourByValue(field, choices),
    cautions: () => colourByCaution(field, caution),
    status: () => colourByStatus(field),
  }[colouring]();
  if (colouring !== "values") {
    legend.unshift(
      html("p", {}, `${COLOURINGS[colouring]} for: ${fullHeading(quantity, choices)}`),
    );
  }
  const marks = new Uint8Array(atlas.cells);
  const mark = (bit, applies, label, pattern) => {
    let count = 0;
    for (let cell = 0; cell < marks.length; cell++) {
      if (field.status[cell] !== FITTED || !applies(cell)) continue;
      marks[cell] |= bit;
      count++;
    }
    if (count || bit === DOTTED) legend.push(key(`${label} (${counted(count)})`, pattern));
  };
  if (hasMarks && colouring !== "cautions") {
    const label = field.everywhere.length ? "Has a further caution" : "Has a caution";
    mark(HATCHED, (cell) => field.isMarked[field.sets[cell]], label, HATCHING);
  }
  if (quantity.rejected && colouring === "values") {
    const rejected = await readCells(quantity.rejected, choices);
    mark(DOTTED, (cell) => rejected[cell], quantity.significance, DOTS);
  }
  if (field.everywhere.length) {
    const meanings = field.everywhere.map((name) => atlas.cautions[name]).join("; ");
    legend.push(
      html("p", { class: "warning" }, `Caution for every cell of this map: ${meanings}.`),
    );
  }
  return { colours, marks, legend };
}
