// A line chart with an optional band and guides.

const CHART = { width: 560, left: 62, right: 14, top: 10, bottom: 26 };

// `lines` are { x, y, kind, label }; a y that is not finite breaks the line.
// Returns the picture and its horizontal scale.
function lineChart(host, { title, lines, band, xTicks, xRange, yRange, yFormat, level, height }) {
  const { width, left, right, top, bottom } = CHART;
  let [x0, x1] = xRange ?? extent(lines.flatMap((line) => line.x));
  if (x0 === x1) [x0, x1] = [x0 - 1, x1 + 1];
  const ys = [lines.map((line) => line.y), band?.lower ?? [], band?.upper ?? [], level ?? []];
  let [y0, y1] = yRange ?? extent(ys.flat(2));
  const padding = 0.06 * (y1 - y0) || 0.01 * Math.abs(y1) || 1;
  [y0, y1] = [y0 === 0 && y1 > 0 ? 0 : y0 - padding, y1 + padding];
  const x = (value) => left + 6 + ((value - x0) / (x1 - x0)) * (width - left - right - 12);
  const y = (value) => height - bottom - ((value - y0) / (y1 - y0)) * (height - top - bottom);
  const across = (value, kind) =>
    svg("line", { class: kind, x1: left, x2: width - right, y1: y(value), y2: y(value) });

  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const yTicks = ticks(y0, y1);
  for (const value of yTicks.values) {
    const label = (yFormat ?? resolving(yTicks.step))(value);
    const place = { x: left - 8, y: y(value) + 4, "text-anchor": "end" };
    picture.append(across(value, "grid"), svg("text", place, label));
  }
  for (const [value, label] of xTicks) {
    const overhangs = x(value) + 3.5 * label.length > width;
    const place = { x: overhangs ? width : x(value), y: height - 6 };
    picture.append(svg("text", { ...place, "text-anchor": overhangs ? "end" : "middle" }, label));
  }
  if (level !== undefined) picture.append(across(level, "guide"));

  const plot = { x: left, y: 0, width: width - left, height: height - bottom + 4 };
  const clipped = svg("svg", { ...plot, viewBox: Object.values(plot).join(" ") });
  if (band) {
    const side = (values) => band.x.map((at, i) => [x(at), y(values[i])]);
    const outline = [...side(band.upper), ...side(band.lower).reverse()];
    const points = outline.filter((point) => point.every(Number.isFinite)).join(" ");
    clipped.append(svg("polygon", { class: "band", points }));
  }
  for (const line of lines) clipped.append(drawLine(line, x, y));
  picture.append(clipped);

  const key = (kind, label) => html("span", {}, html("i", { class: `line ${kind}` }), label);
  const keys = lines.map((line) => key(line.kind, line.label));
  if (band) keys.push(key("band", band.label));
  host.replaceChildren(picture, html("p", { class: "keys" }, keys));

  const upright = (value, kind) =>
    picture.appendChild(
      svg("line", { class: kind, x1: x(value), x2: x(value), y1: top, y2: height - bottom }),
    );
  return { picture, x, upright };
}

function drawLine(line, x, y) {
  const known = (index) => Number.isFinite(line.y[index]);
  const group = svg("g", { class: line.kind });
  let path = "";
  line.x.forEach((at, index) => {
    if (!known(index)) return;
    path += `${known(index - 1) ? "L" : "M"}${x(at)},${y(line.y[index])}`;
    if (line.x.length <= 30 || !(known(index - 1) || known(index + 1))) {
      group.append(svg("circle", { class: "marks", cx: x(at), cy: y(line.y[index]), r: 2.5 }));
    }
  });
  group.prepend(svg("path", { class: "series", d: path }));
  return group;
}
