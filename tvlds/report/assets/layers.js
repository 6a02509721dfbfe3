// What the map can be coloured by. A layer has a value for each node at each position of its slider.

function coefficientLayers(set, count) {
  const values = unpack(set.values);
  const size = set.names.length;
  const frames = Math.max(set.lams.length, 1);
  return set.names.map((name, entry) => ({
    group: set.label,
    name,
    set,
    value: (node, frame) => values[(frame * count + node) * size + entry],
    // One scale for the whole path, so that colours can be compared as λ moves. The noisy far
    // end is trimmed, or it would leave no contrast for the selected fit.
    domain() {
      const frame = (index) => range(count).map((node) => this.value(node, index));
      const both = [extent(frame(set.selected), 0.005), extent(range(frames).flatMap(frame), 0.1)];
      return widened(extent(both.flat()), 0.02);
    },
  }));
}

function plainLayer(count, group, name, value) {
  return { group, name, value, domain: () => widened(extent(range(count).map(value), 0.02), 0) };
}

// Each variable's forecast for the first and the last step ahead.
function forecastLayers(report, bands) {
  const dim = report.variables.length;
  const steps = report.times.length - report.past;
  return report.variables.flatMap((name, variable) =>
    [...new Set([0, steps - 1])].map((step) => {
      const value = (node) => bands[(node * steps + step) * dim + variable];
      return plainLayer(report.names.length, "Forecast", `${name}, ${report.times[report.past + step]}`, value);
    }),
  );
}

function nodeLayers(report) {
  const dim = report.variables.length;
  const layer = (...details) => plainLayer(report.names.length, ...details);
  const [radius, halfLife] = [report.radius, report.halfLife].map(unpack);
  const layers = [
    layer("Dynamics", "Spectral radius", (node) => radius[node]),
    layer("Dynamics", "Half-life, in steps", (node) => halfLife[node]),
  ];
  if (!report.byNode) return layers;
  const rmse = unpack(report.byNode.rmse);
  const errors = report.variables.map((name, variable) =>
    layer("Backtest", `Error of ${name}`, (node) => rmse[node * dim + variable]),
  );
  return [...layers, ...errors];
}

function widened([low, high], least) {
  const span = Math.max(least, 0.01 * Math.abs(high)) || 1;
  const margin = Math.max(span - (high - low), 0) / 2;
  return [low - margin, high + margin];
}

// The layer that varies most over the nodes: the best one to show first.
function liveliest(layers, count) {
  const variation = layers.map((layer) => {
    const [low, high] = extent(range(count).map((node) => layer.value(node, layer.set.selected)), 0.05);
    return high - low;
  });
  return layers[variation.indexOf(extent(variation)[1])];
}
