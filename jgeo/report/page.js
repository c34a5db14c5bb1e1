// Draws the page's numbers, and draws again when a control or the window changes.
// Text from a result never comes here: Python puts it into the page, escaped.

const MISSING = 2 ** 16 - 1;
const MARGIN = { l: 62, r: 8, t: 8, b: 48 };
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#222" };

// The inverse of `packed` in markup.py.
function unpacked(_, value) {
  if (value?.codes === undefined) return value;
  const bytes = atob(value.codes);
  const values = new Float64Array(bytes.length / 2).map((_, i) => {
    const code = bytes.charCodeAt(2 * i) + 256 * bytes.charCodeAt(2 * i + 1);
    return code === MISSING ? NaN : (value.first + code) * value.step;
  });
  return value.columns ? inRows(values, value.columns) : values;
}

const { models, charts } = JSON.parse(document.getElementById("numbers").textContent, unpacked);

function sequence(count, item) {
  return Array.from({ length: count }, (_, i) => item(i));
}

function inRows(values, columns) {
  return sequence(values.length / columns, (j) => Array.from(values.slice(j * columns, (j + 1) * columns)));
}

const span = (range) => range.at(-1) - range[0];
const centres = (edges) => edges.slice(1).map((edge, i) => (edge + edges[i]) / 2);
const label = (axis) => `${models.axes[axis]} (${models.unit})`;
const options = (...buttons) => ({ displaylogo: false, modeBarButtons: [[...buttons, "toImage"]] });

// A flat chart. With a `ratio`, a unit of y is that many times as long as one of x.
function drawChart(plot, { traces, axes: [x, y], ratio }) {
  const width = plot.clientWidth;
  const inner = width - MARGIN.l - MARGIN.r;
  const tall = ratio ? (ratio * inner * span(y.range)) / span(x.range) : Math.min(0.55 * inner, 240);
  const axis = { zeroline: false, showline: true, mirror: true, linecolor: "#888", ticks: "outside" };
  Object.assign(axis, { tickformat: "~f", showgrid: !ratio, constrain: "domain", automargin: true });
  const layout = {
    width,
    height: Math.max(40, Math.min(tall, 460)) + MARGIN.t + MARGIN.b,
    margin: MARGIN,
    font: FONT,
    showlegend: false,
    plot_bgcolor: ratio ? "#d9d9d9" : "white",
    xaxis: { ...axis, nticks: 6, tickangle: 0, ...structuredClone(x) },
    yaxis: { ...axis, ...structuredClone(y), ...(ratio && { scaleanchor: "x", scaleratio: ratio }) },
  };
  const data = traces.map((trace) => {
    const cells = { showscale: false, hoverongaps: false, hovertemplate: "%{z:.4g} at %{x}, %{y}<extra></extra>" };
    return { hoverinfo: "x+y", ...(trace.type === "heatmap" && cells), ...trace };
  });
  return Plotly.react(plot, data, layout, options("zoom2d", "pan2d", "resetScale2d"));
}

// A layer's value by cell, without what the data do not see if the form says so.
function reader(index, form) {
  const { values, seen } = models.layers[index];
  const mask = form.elements.seen?.checked && models.layers[seen]?.values;
  return mask ? (cell) => (mask[cell] >= 0.5 ? values[cell] : NaN) : (cell) => values[cell];
}

function drawSlices(part) {
  const form = part.querySelector("form");
  const { normal, place, stretch, holes } = form.elements;
  const { edges, cell } = models;
  const counts = edges.map((e) => e.length - 1);
  const strides = [1, counts[0], counts[0] * counts[1]];
  const held = normal ? Number(normal.value) : 2;
  const [across, up] = [0, 1, 2].filter((axis) => axis !== held);
  let [start, near] = [0, models.holes];
  if (normal) {
    if (place.dataset.axis === normal.value) cell[held] = place.valueAsNumber;
    else Object.assign(place, { max: counts[held] - 1, value: cell[held] }).dataset.axis = normal.value;
    const [low, high] = edges[held].slice(cell[held]);
    const middle = Number(((low + high) / 2).toFixed(models.unit === "km" ? 3 : 1));
    place.nextSibling.value = `${models.axes[held]} ${middle} ${models.unit}`;
    start = cell[held] * strides[held];
    near = near.filter((point) => low <= point[held] && point[held] <= high);
  }
  const upright = up === edges.length - 1;
  const ratio = upright ? stretch.valueAsNumber : 1;
  stretch.parentNode.hidden = !upright;

  const axes = [across, up].map((a) => ({ title: { text: label(a) }, range: [edges[a][0], edges[a].at(-1)] }));
  if (ratio > 1) axes[0].title.text += `; heights stretched ×${ratio}`;
  const marker = { color: "white", size: 5, line: { color: "black", width: 1 } };
  const samples = { mode: "markers", marker, x: near.map((p) => p[across]), y: near.map((p) => p[up]) };
  return Array.from(part.querySelectorAll(".plot"), (plot) => {
    const { colours, limits } = models.layers[plot.dataset.layer];
    const value = reader(plot.dataset.layer, form);
    const z = sequence(counts[up], (j) =>
      sequence(counts[across], (i) => value(start + i * strides[across] + j * strides[up])),
    );
    const cut = { type: "heatmap", x: edges[across], y: edges[up], z, colorscale: colours };
    [cut.zmin, cut.zmax] = limits;
    return drawChart(plot, { traces: holes?.checked ? [cut, samples] : [cut], axes, ratio });
  });
}

function drawBodies(part) {
  const [form, plot] = part.children;
  const { stage, opacity, stretch, holes } = form.elements;
  // WebGL has single precision, so it gets places from the mesh's corner, and the ticks put that back.
  const corner = models.edges.map((e) => e[0]);
  const edges = models.edges.map((e) => e.map((x) => x - e[0]));
  const traces = [];
  for (const shell of form.querySelectorAll(".shell")) {
    const [shown, level] = shell.querySelectorAll("input");
    if (!shown.checked) continue;
    const facts = shell.dataset;
    const value = reader(facts[stage?.value] ?? facts.joint, form);
    const [sign, limit] = level ? [Number(facts.sign), level.valueAsNumber] : [0, Number(facts.class)];
    const excess = level ? (cell) => sign * (value(cell) - limit) : (cell) => (value(cell) === limit ? 1 : -1);
    const body = surface(edges, excess);
    const lighting = { ambient: 0.55, diffuse: 0.7, specular: 0.1, vertexnormalsepsilon: 0, facenormalsepsilon: 0 };
    if (body.i.length) traces.push({ type: "mesh3d", ...body, color: facts.colour, lighting });
  }
  const [x, y] = edges.map(centres);
  traces.push({
    type: "surface",
    x,
    y,
    z: inRows(models.ground.map((z) => z - corner[2]), x.length),
    opacity: opacity.valueAsNumber,
    colorscale: [[0, "#7d7462"], [1, "#d8d0bd"]],
    showscale: false,
  });
  if (holes?.checked) {
    const [x, y, z] = corner.map((origin, axis) => models.holes.map((point) => point[axis] - origin));
    traces.push({ type: "scatter3d", mode: "markers", x, y, z, marker: { color: "black", size: 3 } });
  }

  const sizes = edges.map((e, axis) => span(e) * (axis === 2 ? stretch.valueAsNumber : 1));
  const zoom = (2 * Math.min(1, plot.clientWidth / plot.clientHeight / 1.5)) / Math.hypot(...sizes);
  const scene = { aspectmode: "manual", aspectratio: {}, hovermode: false };
  scene.camera = { eye: { x: -0.9, y: -1.6, z: 0.8 }, center: { x: 0, y: 0, z: -0.15 } };
  [..."xyz"].forEach((name, axis) => {
    scene.aspectratio[name] = zoom * sizes[axis];
    scene[`${name}axis`] = {
      title: { text: label(axis) },
      range: [-0.01 * span(edges[axis]), 1.01 * span(edges[axis])],
      tickvals: models.ticks[axis].map((tick) => tick - corner[axis]),
      ticktext: models.ticks[axis].map(String),
      zeroline: false,
      showspikes: false,
      gridcolor: "#ccc",
    };
  });
  const size = { width: plot.clientWidth, height: plot.clientHeight, margin: { l: 0, r: 0, t: 0, b: 0 } };
  const layout = { ...size, scene, font: FONT, showlegend: false, uirevision: "the camera stays" };
  const tools = options("tableRotation", "pan3d", "zoom3d", "resetCameraDefault3d");
  return [Plotly.react(plot, traces, layout, { ...tools, scrollZoom: false })];
}

function drawCharts() {
  const plots = document.querySelectorAll("[data-chart]");
  return Array.from(plots, (plot) => drawChart(plot, charts[plot.dataset.chart]));
}

// Drawing waits its turn, so a slider that is dragged skips the values that there was no time for.
const waiting = new Set();
let queue = Promise.resolve();

function request(draw) {
  if (waiting.has(draw)) return;
  waiting.add(draw);
  document.body.ariaBusy = "true";
  queue = queue
    .then(() => new Promise((resume) => setTimeout(resume)))
    .then(() => waiting.delete(draw) && Promise.all(draw()))
    .catch(console.error)
    .then(() => (document.body.ariaBusy = String(waiting.size > 0)));
}

const drawings = [drawCharts];
for (const [id, draw] of Object.entries({ slices: drawSlices, bodies: drawBodies })) {
  const part = document.getElementById(id);
  if (!part) continue;
  const drawing = () => {
    for (const slider of part.querySelectorAll("input[type=range]"))
      slider.nextSibling.value = (slider.name === "stretch" ? "×" : "") + slider.value;
    return draw(part);
  };
  part.querySelector("form").addEventListener("input", () => request(drawing));
  drawings.unshift(drawing);
}

let width = 0;
new ResizeObserver(() => {
  if (width === document.body.clientWidth) return;
  width = document.body.clientWidth;
  drawings.forEach(request);
}).observe(document.body);
