// Wire the payload to the page.

const report = JSON.parse(byId("payload").textContent);
const count = report.names.length;
const dim = report.variables.length;
const [regime, radius, halfLife, transitions, past, bands] = [
  report.regimes.labels, report.radius, report.halfLife, report.transitions, report.history, report.bands,
].map(unpack);
const unpackAll = (table) =>
  table && Object.fromEntries(Object.entries(table).map(([name, values]) => [name, unpack(values)]));
const [byNode, byHorizon] = [report.byNode, report.byHorizon].map(unpackAll);

const sets = report.sets.map((set) => coefficientLayers(set, count));
const forecasts = forecastLayers(report, bands);
const layers = [...sets.flat(), ...forecasts, ...nodeLayers(report)];
const path = report.sets.find((set) => set.lams.length);
const [layerMenu, slider, picker, variableMenu] = ["layer", "lam", "picker", "variable"].map(byId);

const map = new NetworkMap(byId("map"), report, { onPick: showNode });
const regimeMaps = [drawRegimes(byId("regime-map"), report.regimes, "regime")];
if (byId("seasonal-regimes")) regimeMaps.push(drawRegimes(byId("seasonal-regime-map"), report.seasonalRegimes, "group"));
const markLam = report.curve ? drawCurve() : () => {};

function drawRegimes(host, { labels, shared, boundaries }, noun) {
  const drawn = new NetworkMap(host, report, {
    boundaries: unpack(boundaries),
    onPick(node) {
      showNode(node);
      byId("node").scrollIntoView({ behavior: "smooth", block: "nearest" });
    },
  });
  const label = unpack(labels);
  drawn.paint((node) => {
    const coloured = label[node] < Math.min(shared, 8);
    return [coloured ? `var(--regime-${label[node]})` : "var(--small)", `${noun} ${label[node] + 1}`];
  });
  return drawn;
}

function showLayer() {
  const layer = layers[layerMenu.value];
  const onPath = path !== undefined && layer.set === path;
  const frame = onPath ? +slider.value : 0;
  const [low, high] = (layer.scale ??= layer.domain());
  const format = resolving((high - low) / 20);
  map.paint((node) => {
    const value = layer.value(node, frame);
    return [rampColour((value - low) / (high - low)), format(value)];
  });
  const ramp = html("i");
  ramp.style.background = `linear-gradient(90deg, ${RAMP.map((colour) => `rgb(${colour})`)})`;
  byId("legend").replaceChildren(`≤ ${format(low)}`, ramp, `≥ ${format(high)}`);
  byId("path").hidden = !layer.set || !(path?.lams.length > 1);
  if (!onPath) {
    byId("lam-value").textContent = "λ of the path beside this model";
    byId("lam-reset").hidden = true;
    return;
  }
  const selected = frame === path.selected;
  byId("lam-value").textContent = `λ = ${number(path.lams[frame])}${selected ? " (selected)" : ""}`;
  byId("lam-reset").hidden = selected;
  markLam(path.lams[frame]);
}

function showFrame(frame) {
  slider.value = frame;
  const shown = layers[layerMenu.value];
  if (shown.set !== path) {
    const namesake = sets.at(-1).find((layer) => layer.name === shown.name);
    layerMenu.value = layers.indexOf(namesake ?? liveliest(sets.at(-1), count));
  }
  showLayer();
}

function showNode(node) {
  const variable = +variableMenu.value;
  picker.value = node;
  map.choose(node);
  for (const each of regimeMaps) each.choose(node);
  byId("node-name").textContent = report.names[node];
  const facts = [
    ["Regime", String(regime[node] + 1)],
    ["Spectral radius", radius[node].toFixed(3)],
    ["Half-life", radius[node] < 1 ? `${number(halfLife[node], 2)} steps` : "unstable"],
  ];
  if (!transitions[node]) facts.push(["Own data to fit on", "none"]);
  else if (byNode) {
    facts.push(["Backtest RMSE", number(byNode.rmse[node * dim + variable])]);
    facts.push(["Coverage", percent(byNode.coverage[node * dim + variable])]);
  }
  const fact = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  byId("node-facts").replaceChildren(...facts.map(fact));
  drawForecast(node, variable);
  if (report.seasons.length) drawSeason(node, variable);
}

function drawForecast(node, variable) {
  const steps = report.times.length - report.past;
  const seen = range(report.past).map((step) => past[(node * report.past + step) * dim + variable]);
  const [mean, lower, upper] = range(3).map((part) =>
    range(steps).map((step) => bands[((part * count + node) * steps + step) * dim + variable]),
  );
  // Lines start from the last step. Where that is missing they start level, half a step later.
  const last = seen.at(-1);
  const ahead = [report.past - (Number.isNaN(last) ? 0.5 : 1), ...range(steps).map((h) => report.past + h)];
  const joined = (values) => [Number.isNaN(last) ? values[0] : last, ...values];
  const labelled = report.times[0].length > 10 ? 2 : 4;
  const places = range(labelled + 1).map((i) => Math.round(((i + 0.1) / (labelled + 0.1)) * (report.times.length - 1)));
  const observed = seen.some(Number.isFinite) ? "observed" : "nothing observed lately";
  const chart = lineChart(byId("forecast"), {
    title: `Forecast of ${report.variables[variable]} at ${report.names[node]}`,
    height: 240,
    lines: [
      { x: ahead, y: joined(mean), kind: "main", label: `forecast of ${report.variables[variable]}` },
      { x: range(report.past), y: seen, kind: "plain", label: observed },
    ],
    band: { x: ahead, lower: joined(lower), upper: joined(upper), label: `${percent(report.level)} interval` },
    xTicks: [...new Set(places)].map((step) => [step, report.times[step]]),
  });
  chart.upright(report.past - 1, "guide");

  const format = resolving((upper[0] - lower[0]) / 50);
  const cells = (step) => [report.times[report.past + step], ...[mean, lower, upper].map((v) => format(v[step]))];
  const row = (step) => html("tr", {}, cells(step).map((text) => html("td", {}, text)));
  byId("forecast-rows").replaceChildren(...range(steps).map(row));
}

// Returns the function that moves the curve's cursor to a λ.
function drawCurve() {
  const { lams, selected } = report.curve;
  const floor = (lams.find((lam) => lam > 0) ?? 1) / 10;
  const place = (lam) => Math.log10(lam || floor);
  const x = lams.map(place);
  const [train, validation] = [report.curve.train, report.curve.validation]
    .map(unpack)
    .map((errors) => Array.from(errors, (error) => error / errors[selected] - 1));
  // Overfitting can raise the error a hundredfold, which would flatten the part that matters.
  const [low, high] = extent([...train, ...validation]);
  const ceiling = Math.max(3 * validation.at(-1) || 0, 0.5);
  const decades = ticks(x[0], x.at(-1), 6, 1).values;
  const labelled = decades.length > 1 ? decades.map((power) => 10 ** power) : [...new Set([lams[0], lams.at(-1)])];
  const chart = lineChart(byId("curve"), {
    title: "Training and validation error against λ",
    height: 220,
    lines: [
      { x, y: train, kind: "second", label: "training error" },
      { x, y: validation, kind: "main", label: "validation error" },
    ],
    yRange: [low, Math.min(high, ceiling)],
    yFormat: (share) => `${share > 1e-12 ? "+" : ""}${+(100 * share).toPrecision(3)}%`.replace("-", "−"),
    xTicks: labelled.map((lam) => [place(lam), `λ = ${+lam.toPrecision(2)}`]),
  });
  chart.upright(x[selected], "guide");
  const cursor = chart.upright(x[selected], "cursor");
  chart.picture.addEventListener("click", (event) => {
    const box = chart.picture.getBoundingClientRect();
    const clicked = ((event.clientX - box.left) / box.width) * CHART.width;
    const distance = path.lams.map((lam) => Math.abs(chart.x(place(lam)) - clicked));
    showFrame(distance.indexOf(extent(distance)[0]));
  });
  return (lam) => fill(cursor, { x1: chart.x(place(lam)), x2: chart.x(place(lam)) }, []);
}

function offer(menu, names, onChange) {
  fill(menu, {}, names.map((name, value) => html("option", { value }, name)));
  menu.hidden = names.length < 2;
  menu.addEventListener("change", onChange);
}

// Start on a node that has something to show: the one with the fewest recent gaps.
function fullestNode() {
  const size = report.past * dim;
  const gaps = range(count).map((node) => past.subarray(node * size, (node + 1) * size).filter(Number.isNaN).length);
  return gaps.indexOf(extent(gaps)[0]);
}

for (const label of new Set(layers.map((layer) => layer.group))) {
  const options = layers.flatMap((layer, value) =>
    layer.group === label ? [html("option", { value }, layer.name)] : [],
  );
  layerMenu.append(html("optgroup", { label }, options));
}
layerMenu.value = layers.indexOf(report.recursive ? liveliest(sets[0], count) : forecasts[0]);
layerMenu.addEventListener("change", showLayer);
if (path) {
  slider.max = path.lams.length - 1;
  slider.value = path.selected;
  slider.addEventListener("input", () => showFrame(+slider.value));
  byId("lam-reset").addEventListener("click", () => showFrame(path.selected));
}
offer(picker, report.names, () => showNode(+picker.value));
offer(variableMenu, report.variables, () => showNode(+picker.value));
offer(byId("season") ?? html("select"), report.seasons.map((season) => season.name), () => showNode(+picker.value));
if (report.horizons) drawHorizons();
if (byHorizon) {
  offer(byId("backtest-variable"), report.variables, drawBacktest);
  drawBacktest();
}
showLayer();
showNode(fullestNode());
