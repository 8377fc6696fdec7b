// The packed arrays of packing.py, unpacked block by block as they are needed.

const atlas = JSON.parse(document.getElementById("description").textContent);
const blockElements = document.querySelectorAll("script.block");
const unpacked = new Map();
const MOST_UNPACKED = 192;
const POWERS = Array.from({ length: 610 }, (_, i) => Number(`1e${i - atlas.packing.offset}`));

async function inflate(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpack(number, digits) {
  const planes = await inflate(blockElements[number].textContent);
  const { infinite, missing } = atlas.packing;
  const count = planes.length / 4;
  const values = new Float64Array(count);
  const base = 10 ** digits;
  for (let i = 0; i < count; i++) {
    const code =
      planes[i] |
      (planes[i + count] << 8) |
      (planes[i + 2 * count] << 16) |
      (planes[i + 3 * count] << 24);
    const size = code >> 1;
    if (!digits) values[i] = code;
    else if (size === missing) values[i] = NaN;
    else {
      const value = size === infinite ? Infinity : (size % base) * POWERS[Math.floor(size / base)];
      values[i] = code & 1 ? -value : value;
    }
  }
  return values;
}

function block(array, index) {
  const number = array.first + index;
  const values = unpacked.get(number) ?? unpack(number, array.digits);
  unpacked.delete(number); // so that the least recently used comes first
  unpacked.set(number, values);
  if (unpacked.size > MOST_UNPACKED) unpacked.delete(unpacked.keys().next().value);
  return values;
}

// The number of a combination of choices, among all those of some selectors.
const combination = (selectors, choices) =>
  selectors.reduce((outer, s) => outer * atlas.selectors[s].options.length + choices[s], 0);

// `choices` holds the position of each selector.
async function readCells(name, choices, firstCell = 0, count = atlas.cells) {
  const array = atlas.arrays[name];
  const size = atlas.packing.block;
  const start = combination(array.selectors, choices) * atlas.cells + firstCell;
  const values = new Float64Array(count);
  const copies = [];
  for (let index = Math.floor(start / size); index * size < start + count; index++) {
    const from = Math.max(start - index * size, 0);
    const to = start + count - index * size;
    const place = index * size + from - start;
    copies.push(block(array, index).then((part) => values.set(part.subarray(from, to), place)));
  }
  await Promise.all(copies);
  return values;
}

// Undefined if the maps have no such variable.
async function readCell(name, choices, cell) {
  return name in atlas.arrays ? (await readCells(name, choices, cell, 1))[0] : undefined;
}
