// The view in the page's address, so that a reload or a shared link shows the same.

const COLOURINGS = { values: "Values", cautions: "Cautions", status: "Status" };

function defaultState() {
  const choices = [...atlas.firstChoices];
  const cell = atlas.cells === 1 || atlas.geometry.kind === "list" ? 0 : -1;
  const map = { colouring: "values", caution: "", hasMarks: true };
  return { quantity: atlas.quantities[0], choices, cell, origin: null, ...map };
}

function addressOf({ quantity, choices, cell, origin, colouring, caution, hasMarks }, view) {
  const fields = new URLSearchParams({ quantity: quantity.name });
  atlas.selectors.forEach(({ name, options }, s) => fields.set(`at.${name}`, options[choices[s]]));
  if (origin?.typed) ["y", "x"].forEach((axis, i) => fields.set(axis, origin.typed[i]));
  else if (origin) fields.set("place", origin.name);
  else if (cell >= 0) fields.set("cell", cell);
  if (colouring !== "values") fields.set("colours", colouring);
  if (caution) fields.set("caution", caution);
  if (!hasMarks) fields.set("marks", "off");
  if (view && !view.isWhole) {
    fields.set(
      "zoom",
      [view.magnification, ...view.centre].map((x) => Number(x.toPrecision(9))).join("_"),
    );
  }
  return `#${fields}`;
}

// Whatever the address lacks, or names wrongly, keeps its default.
async function stateAt(address, view) {
  const [fields, state] = [new URLSearchParams(address.slice(1)), defaultState()];
  state.quantity =
    atlas.quantities.find(({ name }) => name === fields.get("quantity")) ?? state.quantity;
  atlas.selectors.forEach(({ name, options }, s) => {
    const position = options.indexOf(fields.get(`at.${name}`));
    if (position >= 0) state.choices[s] = position;
  });
  if (Object.hasOwn(COLOURINGS, fields.get("colours"))) state.colouring = fields.get("colours");
  if (Object.hasOwn(atlas.cautions, fields.get("caution"))) state.caution = fields.get("caution");
  state.hasMarks = fields.get("marks") !== "off";

  state.origin = atlas.places.find(({ name }) => name === fields.get("place")) ?? null;
  if (view && atlas.search && fields.has("y") && fields.has("x")) {
    state.origin = await findPosition(view, fields.get("y"), fields.get("x")).catch(() => null);
  }
  const cell = /^\d+$/.test(fields.get("cell")) ? Number(fields.get("cell")) : Infinity;
  state.cell = state.origin?.cell ?? (cell < atlas.cells ? cell : state.cell);
  return state;
}

// The arguments of `MapView.moveTo`.
function zoomAt(address) {
  const numbers = (new URLSearchParams(address.slice(1)).get("zoom") ?? "").split("_").map(Number);
  const isValid = numbers.length === 3 && numbers.every(Number.isFinite);
  return isValid ? [numbers.slice(1), numbers[0]] : [[0, 0], 1];
}
