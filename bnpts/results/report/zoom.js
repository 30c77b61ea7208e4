"use strict";
// Draws the timeline that timeline.py packs. Words from the data reach the page only by fillText and textContent.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const canvas = element("timeline"), pen = canvas.getContext("2d");
const TOP = 65534, LEFT = 54, TITLE = 20, STRIP = 20, AXIS = 40, LEAST_ROWS = 8;
const HEIGHT = data.panels.length < 3 ? 170 : 90;

function unpacked(text) {
  const bytes = new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  return Uint16Array.from({ length: bytes.byteLength / 2 }, (_, k) => bytes.getUint16(2 * k, true));
}
const states = data.states.map(unpacked), certainty = data.certainty.map(unpacked);
const panels = data.panels.map((own) => ({ ...own, low: unpacked(own.low), high: unpacked(own.high ?? own.low) }));
const hasStrip = (k) => panels[k].states !== null && panels[k + 1]?.states !== panels[k].states;
const colour = (state) => data.palette[state % data.palette.length];
let first = 0, last = data.rows, width = 0, dragged = null;
const across = (row) => LEFT + ((row - first) / (last - first)) * (width - LEFT);
const rowAt = (x) => first + ((x - LEFT) / (width - LEFT)) * (last - first);

function timeOf(row) {
  const k = Math.max(data.marks.findLastIndex((mark) => mark <= row), 0), next = Math.min(k + 1, data.marks.length - 1);
  const time = data.times[k] + ((data.times[next] - data.times[k]) * (row - data.marks[k])) / (data.marks[next] - data.marks[k] || 1);
  if (!data.clock) return String(+time.toPrecision(10));
  const text = new Date(Math.round(time)).toISOString().replace("T", " ").replace(/^1970-01-0\d /, data.clock === "time" ? "" : "$&");
  return data.clock === "time" ? text.replace(/(:00)?\.000Z|Z/, "") : text.slice(0, data.clock === "day" ? 10 : 7);
}

function valueOf(panel, code) {
  const value = panel.least + (code / TOP) * (panel.greatest - panel.least);
  return panel.words[Math.round(value)] ?? String(+value.toPrecision(4));
}

function write(text, x, y, align, room) {
  Object.assign(pen, { textAlign: align, fillStyle: "#1c1c1c" });
  pen.fillText(text, x, y, room);
}

// Calls back with each run of bins that shares a pixel.
function eachPixel(callback) {
  const start = Math.floor(first / data.bin), stop = Math.ceil(last / data.bin);
  const stride = Math.max(Math.floor((stop - start) / (width - LEFT)), 1);
  for (let bin = start; bin < stop; bin += stride) {
    const end = Math.min(bin + stride, stop), x = Math.max(across(bin * data.bin), LEFT);
    callback(bin, end, x, Math.min(across(end * data.bin), width) - x);
  }
}

function drawPanel(panel, top) {
  const pixels = [];
  let least = TOP, greatest = 0;
  eachPixel((bin, end, x, size) => {
    let low = Infinity, high = -Infinity;
    for (let k = bin; k < end; k++)
      if (panel.low[k] <= TOP) [low, high] = [Math.min(low, panel.low[k]), Math.max(high, panel.high[k])];
    [least, greatest] = [Math.min(least, low), Math.max(greatest, high)];
    pixels.push({ x, size, low, high, state: states[panel.states]?.[(bin + end - 1) >> 1] });
  });
  const up = (code) => top + 5 + (HEIGHT - 10) * (greatest > least ? (greatest - code) / (greatest - least) : 0.5);
  Object.assign(pen, { strokeStyle: "#aaa", lineWidth: 0.7 });
  pen.beginPath();
  pixels.forEach(({ x, size, low, high }, k) => {
    if (low <= high) pen[pixels[k - 1]?.low <= TOP ? "lineTo" : "moveTo"](x + size / 2, up((low + high) / 2));
  });
  pen.stroke();
  for (const { x, size, low, high, state } of pixels) {
    const dot = Math.min(Math.max(size, 2), 5);
    pen.fillStyle = state === undefined ? "#333" : colour(state);
    if (low <= high) pen.fillRect(x + (size - dot) / 2, up(high) - dot / 2, dot, up(low) - up(high) + dot);
  }
  write(panel.name, LEFT, top - 5, "left", width - LEFT);
  for (const code of least <= greatest ? [least, greatest] : []) write(valueOf(panel, code), LEFT - 5, up(code) + 4, "right", LEFT - 6);
}

function drawStrip(which, top) {
  const runs = [];
  eachPixel((bin, end, x, size) => {
    const middle = (bin + end - 1) >> 1, state = states[which][middle], height = (STRIP * certainty[which][middle]) / TOP;
    pen.fillStyle = colour(state);
    pen.fillRect(x, top + STRIP - height, size + 0.6, height);
    if (runs.at(-1)?.state === state) runs.at(-1).size += size;
    else runs.push({ state, x, size });
  });
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, textAlign: "center", lineJoin: "round" });
  for (const { state, x, size } of runs.filter((run) => run.size > 5 + 7 * String(run.state).length)) {
    pen.strokeText(state, x + size / 2, top + STRIP - 5);
    write(state, x + size / 2, top + STRIP - 5, "center");
  }
  write("state", LEFT - 5, top + STRIP - 5, "right");
}

function draw() {
  const height = panels.reduce((total, _, k) => total + TITLE + HEIGHT + hasStrip(k) * STRIP, AXIS), scale = devicePixelRatio;
  width = canvas.clientWidth;
  [canvas.width, canvas.height, canvas.style.height] = [width * scale, height * scale, `${height}px`];
  pen.scale(scale, scale);
  pen.font = "12px system-ui, sans-serif";
  let top = 0;
  panels.forEach((panel, k) => {
    drawPanel(panel, (top += TITLE));
    top += HEIGHT;
    if (hasStrip(k)) drawStrip(panel.states, top), (top += STRIP);
  });
  pen.fillStyle = "#000";
  for (const row of data.breaks.filter((row) => row > first)) for (let y = TITLE; y < top; y += 5) pen.fillRect(across(row), y, 1, 2);
  const ticks = Math.max(Math.min(Math.floor(width / 190), last - first - 1), 1);
  for (let k = 0; k <= ticks; k++) {
    const row = Math.round(first + (k * (last - first - 1)) / ticks), x = across(row + 0.5);
    write(timeOf(row), x, top + 18, k ? (k < ticks ? "center" : "right") : "left");
    pen.fillRect(x, top, 1, 5);
  }
  write(data.axis, (LEFT + width) / 2, top + 35, "center", width - LEFT);
  pen.fillStyle = "rgb(0 0 0 / 0.15)";
  if (dragged) pen.fillRect(dragged[0], 0, dragged[1] - dragged[0], top);
  element("showing").textContent = `rows ${first.toLocaleString("en")} to ${last.toLocaleString("en")}`;
}

function show(middle, span) {
  span = Math.min(Math.round(Math.max(span, LEAST_ROWS * data.bin)), data.rows);
  first = Math.min(Math.max(Math.round(middle - span / 2), 0), data.rows - span);
  last = first + span;
  draw();
}

const MOVES = { "zoom-in": [0, 0.4], "zoom-out": [0, 2.5], earlier: [-0.5, 1], later: [0.5, 1], reset: [0, Infinity] };
for (const [id, [shift, factor]] of Object.entries(MOVES))
  element(id).addEventListener("click", () => show((first + last) / 2 + shift * (last - first), factor * (last - first)));

canvas.addEventListener("pointerdown", (event) => {
  dragged = [event.offsetX, event.offsetX];
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("pointermove", (event) => {
  const row = Math.min(Math.max(Math.floor(rowAt(event.offsetX)), first), last - 1), bin = Math.floor(row / data.bin);
  const found = states.map((own, k) => `state ${own[bin]} (${Math.round((100 * certainty[k][bin]) / TOP)}%)`);
  element("reading").textContent = `${timeOf(row)}: ${found.join(", ")}`;
  if (dragged) (dragged[1] = event.offsetX), draw();
});
canvas.addEventListener("pointerup", () => {
  const [from, to] = dragged ?? [0, 0];
  dragged = null;
  if (Math.abs(to - from) > 5) show(rowAt((from + to) / 2), Math.abs(rowAt(to) - rowAt(from)));
});
canvas.addEventListener("pointercancel", () => ((dragged = null), draw()));
addEventListener("resize", draw);
draw();
