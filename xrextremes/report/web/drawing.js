// The map on its canvas. Each screen pixel looks up its cell, so drawing costs the same for any
// grid, and a click finds the very cell that was drawn there.

const MOST_DISCS = 5000;
const LEAST_CAPTION_WIDTH = 60;
const WHITE = 0xffffffff;
const [HATCHED, DOTTED] = [1, 2]; // the bits of a cell's marks

// Black on a light colour, and white on a dark one.
function inkOn(colour) {
  const [red, green, blue] = [0, 8, 16].map((shift) => (colour >>> shift) & 255);
  return 0.3 * red + 0.59 * green + 0.11 * blue > 110 ? 0xff222222 : WHITE;
}

// Halfway to black, and three quarters of the way to white.
const darker = (colour) => 0xff000000 | ((colour >>> 1) & 0x7f7f7f);
const lighter = (colour) => darker(darker(colour)) | 0xc0c0c0;

// The colour of a cell at the pixel (i, j), where its marks may pass. Each mark has a dark side
// and a light one, so that it looks the same on every colour.
function shader({ colours, marks }, ratio) {
  const line = Math.round(ratio);
  const fromDot = (k) => Math.abs((Math.floor(k / line) % 10) - 4.5);
  return (cell, i, j) => {
    const colour = colours[cell];
    const mark = marks[cell];
    if (mark & DOTTED) {
      const ring = Math.max(fromDot(i), fromDot(j));
      if (ring < 2) return ring < 1 ? 0xff000000 : lighter(colour);
    }
    const stripe = mark & HATCHED ? Math.floor((i + j) / line) % 7 : 2;
    return stripe > 1 ? colour : stripe ? lighter(colour) : darker(colour);
  };
}

// `picture` holds the colour and the marks of each cell.
function drawMap(view, picture, selected) {
  const { canvas, frame } = view;
  const ratio = devicePixelRatio;
  canvas.width = Math.round(canvas.clientWidth * ratio);
  canvas.height = Math.round(canvas.clientHeight * ratio);
  const pen = canvas.getContext("2d");
  const image = pen.createImageData(frame.width * ratio, frame.height * ratio);
  const pixels = new Uint32Array(image.data.buffer).fill(WHITE);
  const hasDiscs = view.points && atlas.cells <= MOST_DISCS;
  const paint = view.points ? paintDots : paintGrid;
  if (!hasDiscs) paint(pixels, view, image, ratio, shader(picture, ratio));
  pen.putImageData(image, Math.round(frame.left * ratio), Math.round(frame.top * ratio));
  pen.scale(ratio, ratio);
  pen.font = MAP_FONT;
  if (view.geometry.kind !== "list") drawAxes(pen, view);
  pen.beginPath();
  pen.rect(frame.left, frame.top, frame.width, frame.height);
  pen.clip();
  if (atlas.coast) drawCoast(pen, view);
  if (hasDiscs) drawDiscs(pen, view, picture);
  if (selected >= 0) drawSelection(pen, view, selected);
  drawPlaces(pen, view);
}

function paintGrid(pixels, view, { width, height }, ratio, shade) {
  const { left, top } = view.frame;
  const columns = Int32Array.from({ length: width }, (_, i) =>
    intervalOf(view.geometry.xEdges, view.toMap(left + (i + 0.5) / ratio, 0)[0]),
  );
  for (let j = 0; j < height; j++) {
    const row = intervalOf(view.geometry.yEdges, view.toMap(0, top + (j + 0.5) / ratio)[1]);
    for (let i = 0; row >= 0 && i < width; i++) {
      if (columns[i] >= 0) pixels[j * width + i] = shade(row * view.columns + columns[i], i, j);
    }
  }
}

function paintDots(pixels, view, { width, height }, ratio, shade) {
  const [xs, ys] = view.points;
  const [west, north] = view.toMap(view.frame.left, view.frame.top);
  const [half, scale] = [Math.round(view.radius * ratio), view.scale * ratio];
  for (let cell = 0; cell < xs.length; cell++) {
    const i = Math.round((xs[cell] - west) * scale);
    const j = Math.round((north - ys[cell]) * scale * view.geometry.stretch);
    const [from, to] = [Math.max(i - half, 0), Math.min(i + half, width)];
    for (let row = Math.max(j - half, 0); row < Math.min(j + half, height); row++) {
      for (let k = from; k < to; k++) pixels[row * width + k] = shade(cell, k, row);
    }
  }
}

function drawDiscs(pen, view, { colours, marks }) {
  const { radius, scale } = view;
  const hasCaptions = view.geometry.kind === "list" && scale > LEAST_CAPTION_WIDTH;
  const css = (colour) => `rgb(${[0, 8, 16].map((shift) => (colour >>> shift) & 255)})`;
  pen.textAlign = "center";
  for (let cell = 0; cell < atlas.cells; cell++) {
    const [across, down] = view.toScreen(...view.placeOf(cell));
    pen.beginPath();
    pen.arc(across, down, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: css(colours[cell]), strokeStyle: "#222", lineWidth: 0.6 });
    pen.fill();
    pen.stroke();
    pen.strokeStyle = pen.fillStyle = css(inkOn(colours[cell]));
    if (marks[cell] & DOTTED) pen.fillRect(across - 1.5, down - 1.5, 3, 3);
    if (marks[cell] & HATCHED) {
      pen.beginPath();
      pen.moveTo(across - 0.7 * radius, down + 0.7 * radius);
      pen.lineTo(across + 0.7 * radius, down - 0.7 * radius);
      Object.assign(pen, { lineWidth: 1.3 }).stroke();
    }
    pen.fillStyle = "#1d232a";
    if (hasCaptions) pen.fillText(stationTitle(cell), across, down + 26, 0.95 * scale);
  }
}

function drawCoast(pen, view) {
  const { step, lines } = atlas.coast;
  pen.beginPath();
  for (const line of lines) {
    let [x, y] = [0, 0];
    for (let i = 0; i < line.length; i += 2) {
      [x, y] = [x + line[i], y + line[i + 1]];
      pen[i ? "lineTo" : "moveTo"](...view.toScreen(x * step, y * step));
    }
  }
  Object.assign(pen, { strokeStyle: "#3a3a3a", lineWidth: 0.7, lineJoin: "round" }).stroke();
}

function drawPlaces(pen, view) {
  pen.textAlign = "left";
  for (const place of atlas.places) {
    const { across, down, left } = view.signOf(place);
    pen.beginPath();
    pen.arc(across, down, 3, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: "#fff", strokeStyle: "#000", lineWidth: 1 }).fill();
    pen.stroke();
    Object.assign(pen, { fillStyle: "#000", strokeStyle: "#fff", lineWidth: 3 });
    pen.strokeText(place.name, left, down - 3);
    pen.fillText(place.name, left, down - 3);
  }
}

function drawSelection(pen, view, cell) {
  const [across, down] = view.toScreen(...view.placeOf(cell));
  pen.beginPath();
  pen.arc(across, down, view.points ? view.radius + 4 : 7, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [
    ["#fff", 4.5],
    ["#000", 2],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }
}

function drawAxes(pen, view) {
  const { left, top, width, height } = view.frame;
  const { geographic, xLabel, yLabel } = view.geometry;
  const [west, north] = view.toMap(left, top);
  const [east, south] = view.toMap(left + width, top + height);
  const steps = geographic && east - west > 80 ? [1, 1.5, 3, 6, 10] : undefined;
  const text = (value, sides) => (geographic ? degreesText(value, sides) : tickText(value));
  Object.assign(pen, { strokeStyle: "#5c6670", fillStyle: "#1d232a", textAlign: "right" });
  pen.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
  for (const y of ticks(south, north, Math.max(height / 60, 2), steps)) {
    if (geographic && Math.abs(y) > 90) continue;
    const down = view.toScreen(0, y)[1];
    pen.fillRect(left - 5, down - 0.5, 4, 1);
    pen.fillText(text(y, "NS"), left - 8, down + 4, geographic ? 54 : 40);
  }
  pen.textAlign = "center";
  for (const x of ticks(west, east, Math.max(width / 90, 2), steps)) {
    const across = view.toScreen(x, 0)[0];
    pen.fillRect(across - 0.5, top + height + 1, 1, 4);
    pen.fillText(text(x, "EW"), across, top + height + 18);
  }
  if (geographic) return;
  pen.fillText(xLabel, left + width / 2, top + height + 36);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -top - height / 2, left - 51);
  pen.restore();
}
