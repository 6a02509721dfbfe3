// The charts by horizon and by phase of a season.

function horizonTicks(steps) {
  const horizons = new Set([1, ...ticks(1, steps, 7, 1).values.filter((h) => h > 1 + steps / 10)]);
  return [...horizons].map((horizon) => [horizon, horizon > 1 ? String(horizon) : "1 step"]);
}

function drawHorizons() {
  const kinds = ["second", "third", "fourth", "faint", "plain"];
  const [own, ...others] = report.horizons.map(({ label, ratios }, index) => {
    const y = Array.from(unpack(ratios));
    return { x: y.map((_, step) => step + 1), y, label, kind: index ? kinds[(index - 1) % kinds.length] : "main" };
  });
  // An unstable rival would flatten the other lines, so the axis ends at twice the last value's error.
  const [low, high] = extent([1, ...own.y, ...others.flatMap((line) => line.y)]);
  lineChart(byId("horizon-ratios"), {
    title: "Squared error relative to the last value, by horizon",
    height: 220,
    lines: [...others, own],
    level: 1,
    yRange: [low, Math.min(high, Math.max(2, extent(own.y)[1]))],
    xTicks: horizonTicks(own.x.length),
  });
}

function drawBacktest() {
  const variable = +byId("backtest-variable").value;
  const x = range(byHorizon.rmse.length / dim).map((step) => step + 1);
  const column = (name) => x.map((horizon) => byHorizon[name][(horizon - 1) * dim + variable]);
  const xTicks = horizonTicks(x.length);
  const [rmse, naive, coverage] = ["rmse", "persistence_rmse", "coverage"].map(column);
  lineChart(byId("horizon-error"), {
    title: "Error by horizon",
    height: 200,
    lines: [
      { x, y: rmse, kind: "main", label: "the model" },
      { x, y: naive, kind: "second", label: "persistence" },
    ],
    yRange: [0, extent([...rmse, ...naive])[1]],
    xTicks,
  });
  lineChart(byId("horizon-coverage"), {
    title: "Coverage by horizon",
    height: 200,
    lines: [{ x, y: coverage, kind: "main", label: `${percent(report.level)} intervals` }],
    level: report.level,
    yRange: extent([...coverage, report.level - 0.1, Math.min(report.level + 0.1, 1)]),
    yFormat: percent,
    xTicks,
  });
}

function drawSeason(node, variable) {
  const season = report.seasons[+byId("season").value];
  const x = range(season.phases.length);
  season.unpacked ??= [season.quantiles, season.effects ?? ""].map(unpack);
  const [quantiles, effects] = season.unpacked;
  const profile = (values, row) => x.map((phase) => values[(row * dim + variable) * x.length + phase]);
  const [lower, median, upper] = range(3).map((row) => profile(quantiles, row));
  const lines = [{ x, y: median, kind: "plain", label: "median node" }];
  if (season.effects) lines.push({ x, y: profile(effects, node), kind: "main", label: report.names[node] });
  const every = Math.ceil(x.length / (season.phases[0].length > 5 ? 4 : 8));
  lineChart(byId("season-shape"), {
    title: `Seasonal shape of ${report.variables[variable]}`,
    height: 220,
    lines,
    band: { x, lower, upper, label: "8 nodes in 10" },
    level: 0,
    xTicks: x.filter((phase) => phase % every === 0).map((phase) => [phase, season.phases[phase]]),
  });
  byId("season-variable").textContent = report.variables[variable];
}
