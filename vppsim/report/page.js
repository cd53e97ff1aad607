// Draws each figure from the JSON beside it. Times are local clock readings, handled as if they were UTC.
"use strict";
const MINUTE = 60e3, HOUR = 60 * MINUTE, DAY = 24 * HOUR;
const CONFIG = { displayModeBar: false, responsive: true, showTips: false, typesetMath: false };
const TOUCH = matchMedia("(pointer: coarse)").matches;

const stamp = (ms) => new Date(ms).toISOString().slice(0, 19);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

// Plotly drops the parts of a time that are zero.
function parseTime(text) {
  const [year, month = 1, day = 1, hour = 0, minute = 0] = text.split(/\D/).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute);
}

function load(element) {
  const chart = JSON.parse(element.querySelector("script").textContent);
  chart.plot = element.querySelector(".plot");
  if (TOUCH) chart.layout.dragmode = false; // a finger scrolls the page
  chart.draw = () => Plotly.react(chart.plot, chart.data.map((trace) => ({ ...trace })), chart.layout, CONFIG);
  for (const key of element.querySelectorAll(".key")) {
    key.onclick = () => {
      const visible = key.getAttribute("aria-pressed") !== "true";
      key.setAttribute("aria-pressed", visible);
      for (const trace of chart.data) if (trace.legendgroup === key.dataset.group) trace.visible = visible;
      chart.draw();
    };
  }
  return chart;
}

function floats(encoded) {
  const text = atob(encoded.bdata), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

// Means of `size` values at a time, from block `first` up to block `last`.
function blockMeans(values, size, first, last) {
  const means = [];
  for (let block = first; block < last; block++) {
    const part = values.subarray(block * size, (block + 1) * size);
    means.push(part.reduce((sum, value) => sum + value, 0) / part.length);
  }
  return means;
}

function duration(ms) {
  if (ms % DAY === 0) return `${ms / DAY} d`;
  return ms % HOUR === 0 ? `${ms / HOUR} h` : `${ms / MINUTE} min`;
}

// Plotly gets only the part in view, so that the y axes fit it and a long run stays quick to move through.
async function timeline(element) {
  const charts = [...element.querySelectorAll("figure")].map(load);
  for (const chart of charts) for (const trace of chart.data) trace.y = floats(trace.y);
  const { x0, dx: step, y: { length: count } } = charts[0].data[0];
  const start = parseTime(x0), end = start + count * step;
  const input = element.querySelector("input"), spans = element.querySelectorAll("button[data-days]");
  let from, to, size;

  for (const chart of charts) {
    chart.draw = () => {
      const dx = size * step, first = Math.floor((from - start) / dx), last = Math.ceil((to - start) / dx);
      const data = chart.data.map((trace) => {
        // A flow holds until its step ends. A level is read at the end, so it starts from the step before.
        const holds = trace.line.shape === "hv", lead = holds ? first : Math.max(first - 1, 0);
        const y = blockMeans(trace.y, size, lead, last);
        if (holds) y.push(y.at(-1));
        const offset = holds ? 0 : (dx + step) / 2;
        return { ...trace, y, dx, x0: stamp(start + lead * dx + offset) };
      });
      const layout = structuredClone(chart.layout);
      layout.xaxis.range = [stamp(from), stamp(to)];
      if (dx >= DAY) layout.xaxis.hoverformat = "%a %-d %b %Y";
      return Plotly.react(chart.plot, data, layout, { ...CONFIG, doubleClick: false });
    };
  }

  function show(first, length) {
    length = clamp(length, 2 * step, end - start);
    from = clamp(first, start, end - length);
    to = from + length;
    const sizes = [step, 15 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, DAY, 7 * DAY, 28 * DAY].filter((ms) => ms % step === 0);
    size = (sizes.find((ms) => length / ms <= 800) ?? sizes.at(-1)) / step;
    input.value = stamp(from).slice(0, 10);
    element.querySelector("output").value = size > 1 ? `Means over ${duration(size * step)}; zoom in for more` : "";
    const chosen = length === end - start ? Infinity : length / DAY;
    for (const button of spans) button.setAttribute("aria-pressed", Number(button.dataset.days) === chosen);
    return Promise.all(charts.map((chart) => chart.draw()));
  }

  input.min = stamp(start).slice(0, 10);
  input.max = stamp(end - step).slice(0, 10);
  input.onchange = () => input.value && input.validity.valid && show(parseTime(input.value), to - from);
  for (const button of spans) button.onclick = () => show(from - (from % DAY), button.dataset.days * DAY);
  for (const button of element.querySelectorAll("button[data-move]")) {
    button.onclick = () => show(from + button.dataset.move * (to - from), to - from);
  }
  if (element.closest("#dispatch")) {
    for (const link of document.querySelectorAll("a[data-day]")) {
      link.onclick = () => void show(parseTime(link.dataset.day), DAY);
    }
  }

  const days = Number(element.dataset.days), narrow = element.clientWidth < 500;
  await show(parseTime(element.dataset.firstDay), (narrow ? Math.ceil(days / 3) : days) * DAY);
  for (const { plot } of charts) {
    plot.ondblclick = () => show(start, Infinity);
    plot.on("plotly_doubleclick", plot.ondblclick);
    plot.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
      const [left, right] = plot.layout.xaxis.range.map(parseTime);
      show(left, right - left);
    });
  }
}

(async () => {
  for (const element of document.querySelectorAll("section > figure, .timeline")) {
    await (element.matches("figure") ? load(element).draw() : timeline(element));
    await new Promise((resume) => setTimeout(resume)); // the top of the page shows while the rest is drawn
  }
  document.body.dataset.drawn = "all";
})();
