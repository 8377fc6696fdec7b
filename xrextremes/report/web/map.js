// The map on its canvas. Each screen pixel looks up its cell, so drawing costs the same for any
// grid, and a click finds the very cell that was drawn there.

const MOST_DISCS = 5000;
const MOST_CAPTIONS = 100;
const WHITE = 0xffffffff;

function intervalOf(edges, value) {
  if (!(value >= edges[0] && value <= edges.at(-1))) return -1;
  let [low, high] = [0, edges.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (edges[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

// Stations without positions are set out in rows.
async function positions({ kind, origin }) {
  if (kind === "grid") return null;
  if (kind === "points") {
    const axes = await Promise.all([readCells("position x", []), readCells("position y", [])]);
    return axes.map((axis, i) => axis.map((value) => value + origin[i]));
  }
  const columns = Math.max(Math.min(atlas.cells, 5), Math.ceil(Math.sqrt(atlas.cells)));
  const cells = Float64Array.from({ length: atlas.cells }, (_, i) => i);
  return [cells.map((i) => i % columns), cells.map((i) => -0.5 * Math.floor(i / columns))];
}

class MapView {
  constructor(canvas, geometry, points) {
    Object.assign(this, { canvas, geometry, points, colours: null, selected: -1 });
    const [x, y] = (points ?? [geometry.xEdges, geometry.yEdges]).map(extent);
    const span = Math.max(x[1] - x[0], y[1] - y[0]);
    const pad = !points ? 0 : geometry.kind === "list" ? 0.5 : 0.06 * span || 1;
    this.whole = { x: [x[0] - pad, x[1] + pad], y: [y[0] - pad, y[1] + pad] };
    this.columns = points ? atlas.cells : geometry.xEdges.length - 1;
    this.reset();
  }

  reset() {
    const { x, y } = this.whole;
    const [spanX, spanY] = [x[1] - x[0], (y[1] - y[0]) * this.geometry.stretch];
    const room = this.canvas.clientWidth - 76;
    const tallest = Math.max(300, Math.min(640, innerHeight - 300));
    this.fullScale = Math.min(room / spanX, tallest / spanY);
    const width = Math.round(this.points ? room : Math.max(spanX * this.fullScale, 60));
    const height = Math.round(Math.max(spanY * this.fullScale, 60));
    this.frame = { left: 62 + Math.round((room - width) / 2), top: 8, width, height };
    this.canvas.style.height = `${height + (this.geometry.geographic ? 36 : 54)}px`;
    this.scale = this.fullScale;
    this.centre = [(x[0] + x[1]) / 2, (y[0] + y[1]) / 2];
    this.draw();
  }

  toScreen(x, y) {
    const { left, top, width, height } = this.frame;
    return [
      left + width / 2 + (x - this.centre[0]) * this.scale,
      top + height / 2 - (y - this.centre[1]) * this.scale * this.geometry.stretch,
    ];
  }

  toMap(across, down) {
    const { left, top, width, height } = this.frame;
    return [
      this.centre[0] + (across - left - width / 2) / this.scale,
      this.centre[1] - (down - top - height / 2) / this.scale / this.geometry.stretch,
    ];
  }

  holds(across, down) {
    const { left, top, width, height } = this.frame;
    return across >= left && across <= left + width && down >= top && down <= top + height;
  }

  moveTo(x, y) {
    const within = (value, [low, high]) => Math.min(Math.max(value, low), high);
    this.centre = [within(x, this.whole.x), within(y, this.whole.y)];
    this.draw();
  }

  zoom(factor, [x, y] = this.centre) {
    const scale = Math.min(this.scale * factor, this.fullScale * 1e4);
    if (scale <= this.fullScale) return this.reset();
    const shrink = this.scale / scale;
    this.scale = scale;
    this.moveTo(x + (this.centre[0] - x) * shrink, y + (this.centre[1] - y) * shrink);
  }

  // -1 off the grid, or where no point is within `reach` pixels.
  cellAt(x, y, reach = Infinity) {
    const { xEdges, yEdges, stretch } = this.geometry;
    if (!this.points) {
      const [column, row] = [intervalOf(xEdges, x), intervalOf(yEdges, y)];
      return column < 0 || row < 0 ? -1 : row * this.columns + column;
    }
    const [xs, ys] = this.points;
    let [nearest, least] = [-1, (reach / this.scale) ** 2];
    for (let cell = 0; cell < xs.length; cell++) {
      const distance = (xs[cell] - x) ** 2 + ((ys[cell] - y) * stretch) ** 2;
      if (distance <= least) [nearest, least] = [cell, distance];
    }
    return nearest;
  }

  placeOf(cell) {
    if (this.points) return this.points.map((axis) => axis[cell]);
    const middle = (edges, i) => (edges[i] + edges[i + 1]) / 2;
    const { xEdges, yEdges } = this.geometry;
    return [middle(xEdges, cell % this.columns), middle(yEdges, Math.floor(cell / this.columns))];
  }

  select(cell) {
    this.selected = cell;
    const place = this.placeOf(cell);
    if (Number.isNaN(place[0] + place[1]) || this.holds(...this.toScreen(...place))) this.draw();
    else this.moveTo(...place);
  }

  get radius() {
    const spacing = Math.sqrt((this.frame.width * this.frame.height) / atlas.cells);
    return Math.min(Math.max((0.2 * spacing * this.scale) / this.fullScale, 1), 9);
  }

  draw() {
    if (!this.colours) return;
    const { canvas, frame } = this;
    const ratio = devicePixelRatio;
    canvas.width = Math.round(canvas.clientWidth * ratio);
    canvas.height = Math.round(canvas.clientHeight * ratio);
    const pen = canvas.getContext("2d");
    const image = pen.createImageData(frame.width * ratio, frame.height * ratio);
    const pixels = new Uint32Array(image.data.buffer).fill(WHITE);
    if (!this.points) this.paintGrid(pixels, image, ratio);
    else if (atlas.cells > MOST_DISCS) this.paintDots(pixels, image, ratio);
    pen.putImageData(image, Math.round(frame.left * ratio), Math.round(frame.top * ratio));
    pen.scale(ratio, ratio);
    pen.font = "12px system-ui, sans-serif";
    if (this.geometry.kind !== "list") this.drawAxes(pen);
    pen.beginPath();
    pen.rect(frame.left, frame.top, frame.width, frame.height);
    pen.clip();
    if (atlas.coast) this.drawCoast(pen);
    if (this.points && atlas.cells <= MOST_DISCS) this.drawDiscs(pen);
    this.drawPlaces(pen);
    if (this.selected >= 0) this.drawSelection(pen);
  }

  paintGrid(pixels, { width, height }, ratio) {
    const { left, top } = this.frame;
    const columns = Int32Array.from({ length: width }, (_, i) =>
      intervalOf(this.geometry.xEdges, this.toMap(left + (i + 0.5) / ratio, 0)[0]),
    );
    for (let j = 0; j < height; j++) {
      const row = intervalOf(this.geometry.yEdges, this.toMap(0, top + (j + 0.5) / ratio)[1]);
      for (let i = 0; row >= 0 && i < width; i++) {
        if (columns[i] >= 0) pixels[j * width + i] = this.colours[row * this.columns + columns[i]];
      }
    }
  }

  paintDots(pixels, { width, height }, ratio) {
    const [xs, ys] = this.points;
    const [west, north] = this.toMap(this.frame.left, this.frame.top);
    const half = Math.round(this.radius * ratio);
    for (let cell = 0; cell < xs.length; cell++) {
      const i = Math.round((xs[cell] - west) * this.scale * ratio);
      const j = Math.round((north - ys[cell]) * this.scale * this.geometry.stretch * ratio);
      const [from, to] = [Math.max(i - half, 0), Math.min(i + half, width)];
      for (let row = Math.max(j - half, 0); row < Math.min(j + half, height); row++) {
        for (let k = from; k < to; k++) pixels[row * width + k] = this.colours[cell];
      }
    }
  }

  drawDiscs(pen) {
    const { kind, names } = this.geometry;
    const hasCaptions = kind === "list" && this.scale > 600 / Math.sqrt(MOST_CAPTIONS);
    const bytes = new Uint8Array(this.colours.buffer);
    Object.assign(pen, { strokeStyle: "#222", lineWidth: 0.6, textAlign: "center" });
    for (let cell = 0; cell < atlas.cells; cell++) {
      const [across, down] = this.toScreen(...this.placeOf(cell));
      pen.fillStyle = `rgb(${bytes.subarray(4 * cell, 4 * cell + 3)})`;
      pen.beginPath();
      pen.arc(across, down, this.radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
      pen.fillStyle = "#1d232a";
      if (hasCaptions) pen.fillText(names[cell], across, down + 26, 0.95 * this.scale);
    }
  }

  drawCoast(pen) {
    const { step, lines } = atlas.coast;
    pen.beginPath();
    for (const line of lines) {
      let [x, y] = [0, 0];
      for (let i = 0; i < line.length; i += 2) {
        [x, y] = [x + line[i], y + line[i + 1]];
        pen[i ? "lineTo" : "moveTo"](...this.toScreen(x * step, y * step));
      }
    }
    Object.assign(pen, { strokeStyle: "#3a3a3a", lineWidth: 0.7, lineJoin: "round" }).stroke();
  }

  drawPlaces(pen) {
    const middle = this.frame.left + this.frame.width / 2;
    for (const { name, at, cell } of atlas.places) {
      const [across, down] = this.toScreen(...(at ?? this.placeOf(cell)));
      const side = across > middle ? -1 : 1; // towards the middle, so that it stays on the map
      pen.beginPath();
      pen.arc(across, down, 3, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: "#fff", strokeStyle: "#000", lineWidth: 1 }).fill();
      pen.stroke();
      Object.assign(pen, { fillStyle: "#000", strokeStyle: "#fff", lineWidth: 3 });
      pen.textAlign = side < 0 ? "right" : "left";
      pen.strokeText(name, across + 6 * side, down - 3);
      pen.fillText(name, across + 6 * side, down - 3);
    }
  }

  drawSelection(pen) {
    const [across, down] = this.toScreen(...this.placeOf(this.selected));
    pen.beginPath();
    pen.arc(across, down, this.points ? this.radius + 4 : 7, 0, 2 * Math.PI);
    for (const [strokeStyle, lineWidth] of [["#fff", 4.5], ["#000", 2]]) {
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  drawAxes(pen) {
    const { left, top, width, height } = this.frame;
    const { geographic, xLabel, yLabel } = this.geometry;
    const [west, north] = this.toMap(left, top);
    const [east, south] = this.toMap(left + width, top + height);
    const steps = geographic && east - west > 80 ? [1, 1.5, 3, 6, 10] : undefined;
    const text = (value, sides) => (geographic ? degreesText(value, sides) : tickText(value));
    Object.assign(pen, { strokeStyle: "#5c6670", fillStyle: "#1d232a", textAlign: "right" });
    pen.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
    for (const y of ticks(south, north, Math.max(height / 60, 2), steps)) {
      if (geographic && Math.abs(y) > 90) continue;
      const down = this.toScreen(0, y)[1];
      pen.fillRect(left - 5, down - 0.5, 4, 1);
      pen.fillText(text(y, "NS"), left - 8, down + 4, geographic ? 54 : 40);
    }
    pen.textAlign = "center";
    for (const x of ticks(west, east, Math.max(width / 90, 2), steps)) {
      const across = this.toScreen(x, 0)[0];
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
}
