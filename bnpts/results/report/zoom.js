"use strict";
// Draws the timeline that timeline.py packs, and lets the reader zoom in on it.
// Words from the data reach the page only by fillText and textContent, so they are never taken for markup.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const canvas = element("timeline");
const pen = canvas.getContext("2d");

const TOP_CODE = 65534; // values are scaled to codes from 0 to this; the next code marks a missing cell
const MIN_SHOWN_BINS = 8;
// Sizes in pixels.
const LEFT_MARGIN = 54;
const TITLE_HEIGHT = 20;
const PANEL_HEIGHT = data.panels.length < 3 ? 170 : 90;
const STRIP_HEIGHT = 20;
const AXIS_HEIGHT = 40;
const TICK_SPACING = 190;
const MIN_DRAG = 5;

// Decodes base 64 text of little-endian 16-bit integers.
function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const view = new DataView(bytes.buffer);
  return Uint16Array.from({ length: bytes.length / 2 }, (_, index) => view.getUint16(2 * index, true));
}

// Each labelling has a state and its probability for every bin of data.bin rows. A factorial model has several.
const states = data.states.map(unpacked);
const certainty = data.certainty.map(unpacked);
// A panel has the lowest and the highest code of every bin. Its `states` is the number of its labelling, or null.
const panels = data.panels.map((panel) => ({ ...panel, low: unpacked(panel.low), high: unpacked(panel.high ?? panel.low) }));

let first = 0; // the first row on show
let last = data.rows; // the row after the last one on show
let width = 0; // of the canvas
let drag = null; // { from, to } in pixels, while the reader drags

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const colour = (state) => data.palette[state % data.palette.length];
const xOfRow = (row) => LEFT_MARGIN + ((row - first) / (last - first)) * (width - LEFT_MARGIN);
const rowAtX = (x) => first + ((x - LEFT_MARGIN) / (width - LEFT_MARGIN)) * (last - first);
// A strip of states goes under the last of the panels that share a labelling.
const hasStrip = (index) => panels[index].states !== null && panels[index + 1]?.states !== panels[index].states;

// Interpolates between the marked rows, which are the only ones whose times the page holds.
function timeOf(row) {
  const before = Math.max(data.marks.findLastIndex((mark) => mark <= row), 0);
  const after = Math.min(before + 1, data.marks.length - 1);
  const rowsBetween = data.marks[after] - data.marks[before] || 1;
  return data.times[before] + ((data.times[after] - data.times[before]) * (row - data.marks[before])) / rowsBetween;
}

function timeLabel(row) {
  const time = timeOf(row);
  if (!data.clock) return String(Number(time.toPrecision(10)));
  const text = new Date(Math.round(time)).toISOString().replace("T", " ");
  if (data.clock === "month") return text.slice(0, "yyyy-mm".length);
  if (data.clock === "day") return text.slice(0, "yyyy-mm-dd".length);
  // A date at the very start of 1970 stands for a time of day alone. Seconds that are zero are left out.
  return text.replace(/^1970-01-0\d /, "").replace(/(:00)?\.000Z|Z/, "");
}

function valueLabel(panel, code) {
  const value = panel.least + (code / TOP_CODE) * (panel.greatest - panel.least);
  return panel.words[Math.round(value)] ?? String(Number(value.toPrecision(4)));
}

function write(text, x, y, align, maxWidth) {
  Object.assign(pen, { textAlign: align, fillStyle: "#1c1c1c" });
  pen.fillText(text, x, y, maxWidth);
}

// Divides the bins on show into vertical slices, each of about a pixel or else of a single bin.
function slicesOnShow() {
  const firstBin = Math.floor(first / data.bin);
  const stopBin = Math.ceil(last / data.bin);
  const binsPerSlice = Math.max(Math.floor((stopBin - firstBin) / (width - LEFT_MARGIN)), 1);
  const slices = [];
  for (let start = firstBin; start < stopBin; start += binsPerSlice) {
    const stop = Math.min(start + binsPerSlice, stopBin);
    const x = Math.max(xOfRow(start * data.bin), LEFT_MARGIN);
    const size = Math.min(xOfRow(stop * data.bin), width) - x;
    slices.push({ start, stop, middle: Math.floor((start + stop - 1) / 2), x, size });
  }
  return slices;
}

// Adds the lowest and the highest of a panel's codes to a slice.
function withExtremes(panel, slice) {
  let low = Infinity;
  let high = -Infinity;
  for (let bin = slice.start; bin < slice.stop; bin++) {
    if (panel.low[bin] > TOP_CODE) continue;
    low = Math.min(low, panel.low[bin]);
    high = Math.max(high, panel.high[bin]);
  }
  return { ...slice, low, high, isObserved: low <= high };
}

// Draws a series as a grey line, which breaks at missing cells, under marks in the colours of the states.
function drawPanel(panel, top) {
  const slices = slicesOnShow().map((slice) => withExtremes(panel, slice));
  const least = Math.min(TOP_CODE, ...slices.map((slice) => slice.low));
  const greatest = Math.max(0, ...slices.map((slice) => slice.high));
  const yOfCode = (code) => top + 5 + (PANEL_HEIGHT - 10) * (greatest > least ? (greatest - code) / (greatest - least) : 0.5);

  Object.assign(pen, { strokeStyle: "#aaa", lineWidth: 0.7 });
  pen.beginPath();
  slices.forEach(({ x, size, low, high, isObserved }, index) => {
    if (!isObserved) return;
    const point = [x + size / 2, yOfCode((low + high) / 2)];
    if (slices[index - 1]?.isObserved) pen.lineTo(...point);
    else pen.moveTo(...point);
  });
  pen.stroke();

  for (const { x, size, low, high, middle } of slices.filter((slice) => slice.isObserved)) {
    const dot = clamp(size, 2, 5);
    pen.fillStyle = panel.states === null ? "#333" : colour(states[panel.states][middle]);
    pen.fillRect(x + (size - dot) / 2, yOfCode(high) - dot / 2, dot, yOfCode(low) - yOfCode(high) + dot);
  }

  write(panel.name, LEFT_MARGIN, top - 5, "left", width - LEFT_MARGIN);
  if (least > greatest) return; // every cell on show is missing
  for (const code of [least, greatest]) {
    write(valueLabel(panel, code), LEFT_MARGIN - 5, yOfCode(code) + 4, "right", LEFT_MARGIN - 6);
  }
}

// Draws each slice's likeliest state as high as its probability, and numbers the segments that are wide enough.
function drawStrip(labelling, top) {
  const segments = [];
  for (const { middle, x, size } of slicesOnShow()) {
    const state = states[labelling][middle];
    const height = (STRIP_HEIGHT * certainty[labelling][middle]) / TOP_CODE;
    pen.fillStyle = colour(state);
    pen.fillRect(x, top + STRIP_HEIGHT - height, size + 0.6, height); // the overlap hides the seams between slices
    if (segments.at(-1)?.state === state) segments.at(-1).size += size;
    else segments.push({ state, x, size });
  }
  const baseline = top + STRIP_HEIGHT - 5;
  const hasRoomForNumber = ({ state, size }) => size > 5 + 7 * String(state).length;
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, textAlign: "center", lineJoin: "round" });
  for (const { state, x, size } of segments.filter(hasRoomForNumber)) {
    pen.strokeText(state, x + size / 2, baseline);
    write(state, x + size / 2, baseline, "center");
  }
  write("state", LEFT_MARGIN - 5, baseline, "right");
}

// Draws a dotted line where each sequence starts.
function drawSequenceStarts(bottom) {
  pen.fillStyle = "#000";
  for (const row of data.breaks.filter((row) => row > first)) {
    for (let y = TITLE_HEIGHT; y < bottom; y += 5) pen.fillRect(xOfRow(row), y, 1, 2);
  }
}

function drawTimeAxis(top) {
  const lastTick = Math.max(Math.min(Math.floor(width / TICK_SPACING), last - first - 1), 1);
  for (let tick = 0; tick <= lastTick; tick++) {
    const row = Math.round(first + (tick * (last - first - 1)) / lastTick);
    const x = xOfRow(row + 0.5);
    let align = "center";
    if (tick === 0) align = "left";
    if (tick === lastTick) align = "right";
    write(timeLabel(row), x, top + 18, align);
    pen.fillRect(x, top, 1, 5);
  }
  write(data.axis, (LEFT_MARGIN + width) / 2, top + 35, "center", width - LEFT_MARGIN);
}

// Fits the canvas to the page and to the screen's resolution, which also clears it.
function resetCanvas() {
  const nStrips = panels.filter((_, index) => hasStrip(index)).length;
  const height = panels.length * (TITLE_HEIGHT + PANEL_HEIGHT) + nStrips * STRIP_HEIGHT + AXIS_HEIGHT;
  width = canvas.clientWidth;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  canvas.style.height = `${height}px`;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
}

function draw() {
  resetCanvas();
  let y = 0;
  panels.forEach((panel, index) => {
    drawPanel(panel, y + TITLE_HEIGHT);
    y += TITLE_HEIGHT + PANEL_HEIGHT;
    if (hasStrip(index)) {
      drawStrip(panel.states, y);
      y += STRIP_HEIGHT;
    }
  });
  drawSequenceStarts(y);
  drawTimeAxis(y);
  if (drag) {
    pen.fillStyle = "rgb(0 0 0 / 0.15)";
    pen.fillRect(drag.from, 0, drag.to - drag.from, y);
  }
  element("showing").textContent = `rows ${first.toLocaleString("en")} to ${last.toLocaleString("en")}`;
}

// Shows about `span` rows around the row `middle`, as far as the data allows.
function show(middle, span) {
  const nRows = Math.round(clamp(span, MIN_SHOWN_BINS * data.bin, data.rows));
  first = clamp(Math.round(middle - nRows / 2), 0, data.rows - nRows);
  last = first + nRows;
  draw();
}

// Each button shifts the view by a share of its span, and scales that span.
const BUTTONS = {
  "zoom-in": { shift: 0, scale: 0.4 },
  "zoom-out": { shift: 0, scale: 2.5 },
  earlier: { shift: -0.5, scale: 1 },
  later: { shift: 0.5, scale: 1 },
  reset: { shift: 0, scale: Infinity },
};
for (const [id, { shift, scale }] of Object.entries(BUTTONS)) {
  element(id).addEventListener("click", () => show((first + last) / 2 + shift * (last - first), scale * (last - first)));
}

// Writes the time and the states of the row under the pointer.
function showReading(x) {
  const row = clamp(Math.floor(rowAtX(x)), first, last - 1);
  const bin = Math.floor(row / data.bin);
  const readings = states.map((labels, labelling) => {
    const percent = Math.round((100 * certainty[labelling][bin]) / TOP_CODE);
    return `state ${labels[bin]} (${percent}%)`;
  });
  element("reading").textContent = `${timeLabel(row)}: ${readings.join(", ")}`;
}

canvas.addEventListener("pointerdown", (event) => {
  drag = { from: event.offsetX, to: event.offsetX };
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("pointermove", (event) => {
  showReading(event.offsetX);
  if (!drag) return;
  drag.to = event.offsetX;
  draw();
});
canvas.addEventListener("pointerup", () => {
  if (!drag) return;
  const { from, to } = drag;
  drag = null;
  if (Math.abs(to - from) > MIN_DRAG) show(rowAtX((from + to) / 2), Math.abs(rowAtX(to) - rowAtX(from)));
});
canvas.addEventListener("pointercancel", () => {
  drag = null;
  draw();
});
addEventListener("resize", draw);
draw();
