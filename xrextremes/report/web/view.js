// Which part of the map is on the screen, and which cell lies under a pixel.

const MAP_FONT = "12px system-ui, sans-serif";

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
  // `onChange` is called whenever the visible part changes.
  constructor(canvas, geometry, points, onChange) {
    Object.assign(this, { canvas, geometry, points });
    const [x, y] = (points ?? [geometry.xEdges, geometry.yEdges]).map(extent);
    const span = Math.max(x[1] - x[0], y[1] - y[0]);
    const pad = !points ? 0 : geometry.kind === "list" ? 0.5 : 0.06 * span || 1;
    this.whole = { x: [x[0] - pad, x[1] + pad], y: [y[0] - pad, y[1] + pad] };
    this.middle = [(x[0] + x[1]) / 2, (y[0] + y[1]) / 2];
    this.columns = points ? atlas.cells : geometry.xEdges.length - 1;
    Object.assign(this, { magnification: 1, centre: this.middle });
    this.fitFrame();
    this.onChange = onChange;
  }

  fitFrame() {
    const { x, y } = this.whole;
    const [spanX, spanY] = [x[1] - x[0], (y[1] - y[0]) * this.geometry.stretch];
    const room = this.canvas.clientWidth - 76;
    const tallest = Math.max(300, Math.min(640, innerHeight - 300));
    this.fullScale = Math.min(room / spanX, tallest / spanY);
    const width = Math.round(this.points ? room : Math.max(spanX * this.fullScale, 60));
    const height = Math.round(Math.max(spanY * this.fullScale, 60));
    this.frame = { left: 62 + Math.round((room - width) / 2), top: 8, width, height };
    this.canvas.style.height = `${height + (this.geometry.geographic ? 36 : 54)}px`;
  }

  get scale() {
    return this.fullScale * this.magnification;
  }

  get isWhole() {
    return this.magnification === 1;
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

  moveTo([x, y], magnification = this.magnification) {
    const within = (value, [low, high]) => Math.min(Math.max(value, low), high);
    this.magnification = within(magnification, [1, 1e4]);
    this.centre = this.isWhole ? this.middle : [within(x, this.whole.x), within(y, this.whole.y)];
    this.onChange();
  }

  // Put a place of the map under a pixel, at some magnification.
  pin([x, y], pixel, magnification = this.magnification) {
    const shrink = this.magnification / magnification;
    const offset = this.toMap(...pixel).map((end, i) => (end - this.centre[i]) * shrink);
    this.moveTo([x - offset[0], y - offset[1]], magnification);
  }

  zoom(factor, place = this.centre) {
    this.pin(place, this.toScreen(...place), this.magnification * factor);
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
    return [this.geometry.x[cell % this.columns], this.geometry.y[Math.floor(cell / this.columns)]];
  }

  reveal(cell) {
    const place = this.placeOf(cell);
    if (!Number.isNaN(place[0] + place[1]) && !this.holds(...this.toScreen(...place))) {
      this.moveTo(place);
    }
  }

  get radius() {
    const spacing = Math.sqrt((this.frame.width * this.frame.height) / atlas.cells);
    return Math.min(Math.max(0.2 * spacing * this.magnification, 1), 9);
  }

  // A named place's dot, and the box of its name, which points to the middle of the map.
  signOf({ name, at, cell }) {
    const [across, down] = this.toScreen(...(at ?? this.placeOf(cell)));
    const pen = Object.assign(this.canvas.getContext("2d"), { font: MAP_FONT });
    const { width } = pen.measureText(name);
    const left = across > this.frame.left + this.frame.width / 2 ? across - 6 - width : across + 6;
    return { across, down, left, right: left + width, top: down - 15, bottom: down + 1 };
  }

  // The named place whose dot or name is at a pixel, or -1. A dot wins over another's name.
  placeAt(x, y, reach) {
    const distances = atlas.places.map((place) => {
      const { across, down, left, right, top, bottom } = this.signOf(place);
      const isOnName = x >= left && x <= right && y >= top && y <= bottom;
      return Math.min(Math.hypot(x - across, y - down), isOnName ? reach : Infinity);
    });
    const least = Math.min(...distances);
    return least <= reach ? distances.indexOf(least) : -1;
  }
}
