// The pairwise matrix in the order of the list. It is painted directly, since a chart cannot hold 160,000 cells.

const [LABELLED_FROM_PIXELS, NUMBERED_FROM_PIXELS, LARGEST_CELL, HEADER] = [11, 25, 46, 18];
const NO_CHANCE = 0xffff;
const pairs = { view: null, heading: null, chances: null, comparisons: null, size: 0, zoom: null, layout: null, cursor: null };

const decoded = (base64) => new DataView(bytesOf(base64).buffer);
const channels = (name) => [1, 3, 5].map((at) => parseInt(themed(name).slice(at, at + 2), 16));

function cellAt(row, column) {
  if (row === column) return null;
  const [first, second] = [Math.min(row, column), Math.max(row, column)];
  const index = first * pairs.size - (first * (first + 1)) / 2 + second - first - 1;
  const stored = pairs.chances.getUint16(2 * index, true);
  if (stored === NO_CHANCE) return { chance: null, comparisons: 0 };
  const chance = stored / 10_000;
  return { chance: row < column ? chance : 1 - chance, comparisons: pairs.comparisons.getFloat32(4 * index, true) };
}

// The first and last rank of a row or a column, or null if it holds no placed item.
const ranksAt = (index) => pairs.view.matrix.ranks[index];

function labelAt(index) {
  if (pairs.view.matrix.step === 1) return printable(pairs.view.matrix.names[index]);
  return ranksAt(index) ? `ranks ${span(...ranksAt(index))}` : "items not yet placed";
}

function shortened(context, label, width) {
  if (context.measureText(label).width <= width) return label;
  const letters = [...label].slice(0, 40);
  while (letters.length && context.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}

function layOut(context, width) {
  const namesWidth = Math.min(150, 0.3 * width);
  const fitting = Math.floor((width - namesWidth) / LABELLED_FROM_PIXELS);
  const zoomable = pairs.size > fitting;
  if (!zoomable) pairs.zoom = null;
  const count = pairs.zoom ? Math.floor(fitting * 0.65) : pairs.size;
  const start = (centre) => Math.max(0, Math.min(centre - Math.floor(count / 2), pairs.size - count));
  const [row, column] = (pairs.zoom ?? [0, 0]).map(start);
  const labelled = count <= fitting;
  const labels = Array.from({ length: count }, (_, at) => (labelled ? rowLabel(row + at) : (ranksAt(at)?.[1] ?? "")));
  const left = Math.ceil(Math.min(namesWidth, Math.max(...labels.map((label) => context.measureText(label).width)) + 10));
  return { row, column, count, labelled, zoomable, left, cell: Math.min((width - left - 2) / count, LARGEST_CELL) };
}

function rowLabel(index) {
  const ranks = ranksAt(index);
  if (pairs.view.matrix.step > 1) return ranks ? span(...ranks) : "–";
  return `${ranks?.[0] ?? "–"}  ${labelAt(index)}`;
}

function paintCells(context, { row, column, count, cell }) {
  const [even, wins, loses] = ["even", "accent", "against"].map(channels);
  // Short of the full colour, so that numbers stay readable on it.
  const fullest = Number(themed("cell-strength"));
  const metOnly = !byId("met-only").hidden && byId("met-only").firstChild.checked;
  const image = new ImageData(count, count);
  const numbers = [];
  for (let y = 0; y < count; y++) {
    for (let x = 0; x < count; x++) {
      const pair = cellAt(row + y, column + x);
      if (!pair || pair.chance === null || (metOnly && !pair.comparisons)) continue;
      const [end, strength] = [pair.chance > 0.5 ? wins : loses, fullest * Math.abs(2 * pair.chance - 1)];
      image.data.set([...even.map((from, at) => from + (end[at] - from) * strength), 255], 4 * (y * count + x));
      // Halves round away from 50, so that a pair's two cells add up to 100.
      const rounded = 50 + Math.sign(pair.chance - 0.5) * Math.round(Math.abs(100 * pair.chance - 50) + 1e-6);
      if (cell >= NUMBERED_FROM_PIXELS) numbers.push([rounded, (x + 0.5) * cell, (y + 0.5) * cell]);
    }
  }
  const pixels = Object.assign(element("canvas"), { width: count, height: count });
  pixels.getContext("2d").putImageData(image, 0, 0);
  context.imageSmoothingEnabled = cell * devicePixelRatio < 1;
  context.drawImage(pixels, 0, 0, count * cell, count * cell);
  Object.assign(context, { fillStyle: themed("ink"), textAlign: "center" });
  for (const each of numbers) context.fillText(...each);
}

function paintLabels(context, { row, column, count, cell, left, labelled }) {
  const every = (pixels) => [1, 2, 5, 10, 20, 50, 100, 200].find((cells) => cells * cell >= pixels);
  const step = pairs.view.matrix.step;
  const [rowsApart, columnsApart] = [every(30), every(context.measureText(pairs.size * step).width + (labelled ? 5 : 14))];
  for (let at = 0; at < count; at++) {
    const middle = (at + 0.5) * cell;
    Object.assign(context, { fillStyle: themed("quiet"), textAlign: "center" });
    // An item without a rank is headed by the start of its name, where there is room.
    const named = step === 1 && cell >= NUMBERED_FROM_PIXELS;
    const heading = ranksAt(column + at)?.[1] ?? (named ? shortened(context, labelAt(column + at), cell - 2) : "");
    const fits = middle + context.measureText(heading).width / 2 <= count * cell + 2;
    if ((column + at + 1) % columnsApart === 0 && fits) context.fillText(heading, middle, -HEADER / 2);
    if (labelled) {
      Object.assign(context, { fillStyle: themed("ink"), textAlign: "left" });
      context.fillText(shortened(context, rowLabel(row + at), left - 6), -left, middle);
    } else if ((at + 1) % rowsApart === 0) {
      context.textAlign = "right";
      context.fillText(ranksAt(at)?.[1] ?? "", -6, Math.min(middle, count * cell - 5));
    }
  }
}

function paintOutlines(context, { row, column, count, cell }) {
  const { matrix } = pairs.view;
  const pixels = cell / matrix.step;
  context.beginPath();
  context.rect(-1, -1, count * cell + 2, count * cell + 2);
  context.clip();
  Object.assign(context, { strokeStyle: themed("ink"), lineWidth: cell < 5 ? 1.25 : 2 });
  for (const [start, size] of matrix.outlines[picked("outlined")]) {
    context.strokeRect(start * pixels - column * cell, start * pixels - row * cell, size * pixels, size * pixels);
  }
  Object.assign(context, { strokeStyle: themed("up"), lineWidth: 2 });
  if (pairs.cursor) context.strokeRect((pairs.cursor[1] - column) * cell - 1, (pairs.cursor[0] - row) * cell - 1, cell + 2, cell + 2);
}

function drawMatrix(view, heading) {
  if (view !== pairs.view) {
    const size = view.matrix.ranks.length;
    if (heading.board !== pairs.heading?.board) pairs.zoom = null;
    if (heading.board !== pairs.heading?.board || size !== pairs.size) pairs.cursor = null;
    Object.assign(pairs, { view, heading, size, chances: decoded(view.matrix.chances), comparisons: decoded(view.matrix.comparisons) });
    describeCell(pairs.cursor);
  }
  const canvas = byId("matrix");
  const context = canvas.getContext("2d");
  const font = `11px ${FONT}`;
  context.font = font;
  const layout = (pairs.layout = layOut(context, canvas.parentElement.clientWidth));
  const [width, height] = [layout.left, HEADER].map((margin) => Math.floor(margin + layout.count * layout.cell + 2));
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, layout.left * devicePixelRatio, HEADER * devicePixelRatio);
  Object.assign(context, { font, textBaseline: "middle" });

  byId("met-only").hidden = view.pairs_seen === 1;
  byId("outlined").hidden = !heading.placed;
  byId("zoom-out").hidden = !pairs.zoom;
  canvas.classList.toggle("zoomable", layout.zoomable && !pairs.zoom);
  byId("matrix-help").textContent = [
    `The chance that the row beats the column${heading.placed ? `, by rank, with ${picked("outlined")} outlined` : ""}.`,
    heading.placed && heading.placed < heading.items ? "Items that are not yet placed come last." : "",
    view.separate_groups ? "It is blank between groups that never met." : "",
    view.matrix.step > 1 ? `A cell averages ${view.matrix.step} places each way.` : "",
    layout.zoomable && !pairs.zoom ? "Select a spot to zoom in." : "",
  ].join(" ");
  paintCells(context, layout);
  paintLabels(context, layout);
  paintOutlines(context, layout);
}

function pointedAt({ offsetX, offsetY }) {
  const { row, column, count, cell, left } = pairs.layout;
  const [y, x] = [offsetY - HEADER, offsetX - left].map((pixels) => Math.floor(pixels / cell));
  return Math.min(x, y) >= 0 && Math.max(x, y) < count ? [row + y, column + x] : null;
}

function describeCell(spot) {
  const pair = spot && cellAt(...spot);
  if (!pair) return byId("cell").replaceChildren();
  const [winner, loser] = spot.map((index) => element("b", "", element("bdi", "", labelAt(index))));
  if (pair.chance === null) return byId("cell").replaceChildren(winner, " and ", loser, ": no comparisons link them");
  const evidence = pair.comparisons ? counted(pair.comparisons, "comparison") : "they never met";
  byId("cell").replaceChildren(winner, " over ", loser, `: ${(100 * pair.chance).toFixed(1)}%, ${evidence}`);
}

function zoomMatrix(spot) {
  pairs.zoom = spot;
  drawMatrix(pairs.view, pairs.heading);
}

const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

byId("matrix").onpointermove = (event) => describeCell(pointedAt(event));
byId("matrix").onclick = (event) => {
  describeCell(pointedAt(event));
  if (!pairs.zoom) zoomMatrix(pointedAt(event));
};
byId("matrix").onkeydown = (event) => {
  if (event.altKey || !(event.key in ARROWS || event.key === "Enter")) return;
  event.preventDefault();
  const from = pairs.cursor ?? pairs.zoom ?? [0, 0];
  pairs.cursor = from.map((at, way) => Math.max(0, Math.min(at + (ARROWS[event.key]?.[way] ?? 0), pairs.size - 1)));
  describeCell(pairs.cursor);
  zoomMatrix(Boolean(pairs.zoom) === (event.key === "Enter") ? null : pairs.cursor);
};
byId("zoom-out").onclick = () => {
  zoomMatrix(null);
  byId("matrix").focus();
};
