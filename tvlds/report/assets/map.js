// The network as a picture whose nodes can be coloured, clicked and zoomed in on.

class NetworkMap {
  static width = 560;

  constructor(host, report, { onPick, boundaries = [] }) {
    this.report = report;
    this.boundaries = boundaries;
    this.points = unpack(report.points);
    this.edges = unpack(report.edges);
    this.zoom = 1;
    this.chosen = 0;

    const count = report.names.length;
    const { spans } = report;
    const [wide, tall] = spans.map((span) => span + (report.square ?? 0));
    const margin = report.squeeze ? 84 : 50;
    this.middle = spans.map((span) => span / 2);
    this.scale = Math.min((NetworkMap.width - margin) / wide, 410 / tall);
    if (!Number.isFinite(this.scale)) this.scale = 1;
    this.height = Math.max(tall * this.scale + 50, 300);
    this.largest = Math.min(8, Math.max(2, 0.36 * this.scale * Math.sqrt((wide * tall) / count) || 8));

    this.nodes = report.names.map((name, node) => {
      const outline = report.areas?.[node];
      const kind = outline ? "path" : report.square ? "rect" : "circle";
      const shape = svg(kind, { class: "node", ...(outline && { d: outline }) }, svg("title", {}, name));
      shape.addEventListener("click", () => onPick(node));
      return shape;
    });
    // Outlines are whole numbers on a grid of their own, and are moved by a transform.
    this.land = svg("path", { class: "land", d: report.land });
    this.areas = svg("g", {}, this.nodes.filter((shape) => shape.tagName === "path"));
    this.outline = svg("path", { class: "ring" });
    this.graticule = svg("g");
    [this.links, this.weak, this.firm] = ["edges", "weak", "firm"].map((kind) =>
      svg("path", { class: kind }),
    );
    this.ring = svg("circle", { class: "ring" });
    const lines = [this.links, this.weak, this.firm];
    const dots = this.nodes.filter((shape) => shape.tagName !== "path");
    const layers = report.square ? [...dots, ...lines] : [this.areas, ...lines, ...dots];
    const viewBox = `0 0 ${NetworkMap.width} ${this.height}`;
    const picture = svg("svg", { viewBox, role: "img", "aria-label": "Map of the nodes" });
    picture.classList.toggle("sea", report.land !== "");
    fill(picture, {}, [this.land, this.graticule, layers, this.outline, this.ring]);
    const buttons = [this.zoomButton("+", "Zoom in on the chosen node", 2), this.zoomButton("−", "Zoom out", 0.5)];
    host.append(picture, html("div", { class: "zoom" }, buttons));
    this.place();
  }

  zoomButton(sign, title, factor) {
    const button = html("button", { title, "aria-label": title }, sign);
    button.addEventListener("click", () => {
      this.zoom = Math.min(Math.max(this.zoom * factor, 1), 256);
      this.place();
    });
    return button;
  }

  at(node) {
    return [this.points[2 * node], this.points[2 * node + 1]];
  }

  project([x, y]) {
    const scale = this.scale * this.zoom;
    const [centreX, centreY] = this.centre;
    return [NetworkMap.width / 2 + (x - centreX) * scale, this.height / 2 - (y - centreY) * scale];
  }

  place() {
    this.centre = this.zoom > 1 ? this.at(this.chosen) : this.middle;
    // Where the nodes cluster, their dots shrink until the map is zoomed in.
    this.radius = Math.min(this.largest, Math.max(3.5, 0.6 * this.report.spacing * this.scale * this.zoom || 8));
    const side = this.report.square * this.scale * this.zoom;
    const unit = this.report.unit * this.scale * this.zoom;
    const transform = `translate(${this.project([0, 0])}) scale(${unit},${-unit})`;
    for (const layer of [this.land, this.areas, this.outline]) fill(layer, { transform }, []);
    this.nodes.forEach((shape, node) => {
      if (shape.tagName === "path") return;
      const [x, y] = this.project(this.at(node));
      const square = { x: x - side / 2, y: y - side / 2, width: side + 0.5, height: side + 0.5 };
      const disc = { cx: x, cy: y, r: this.radius, "stroke-width": this.radius / 7 };
      fill(shape, side ? square : disc, []);
    });
    const segment = (from, to) => `M${this.project(from)}L${this.project(to)}`;
    const links = range(this.edges.length / 2).map((edge) =>
      segment(this.at(this.edges[2 * edge]), this.at(this.edges[2 * edge + 1])),
    );
    fill(this.links, { d: links.join(""), opacity: Math.min(1, 40 / Math.sqrt(links.length)) }, []);

    const paths = { firm: "", weak: "" };
    for (let start = 0; start < this.boundaries.length; start += 5) {
      const [x1, y1, x2, y2, stability] = this.boundaries.subarray(start, start + 5);
      paths[stability >= this.report.stable - 1e-6 ? "firm" : "weak"] += segment([x1, y1], [x2, y2]);
    }
    for (const [kind, d] of Object.entries(paths)) this[kind].setAttribute("d", d);
    if (this.report.squeeze) this.drawGraticule();
    this.choose(this.chosen);
  }

  drawGraticule() {
    const { squeeze, origin } = this.report;
    const { width } = NetworkMap;
    const degrees = (axis, pixels, factor) => {
      const reach = pixels / 2 / (this.scale * this.zoom);
      const middle = origin[axis] + this.centre[axis];
      return ticks((middle - 0.9 * reach) / factor, (middle + 0.9 * reach) / factor);
    };
    const label = (value, step, signs) => `${resolving(step)(Math.abs(value))}°${signs[+(value < 0)]}`;
    const meridians = degrees(0, width, squeeze);
    const parallels = degrees(1, this.height, 1);
    this.graticule.replaceChildren();
    for (const value of meridians.values) {
      const [x] = this.project([value * squeeze - origin[0], 0]);
      const text = label(((value + 540) % 360) - 180, meridians.step, "EW");
      this.graticule.append(
        svg("path", { class: "grid", d: `M${x},0V${this.height - 16}` }),
        svg("text", { x, y: this.height - 3, "text-anchor": "middle" }, text),
      );
    }
    for (const value of parallels.values.filter((latitude) => Math.abs(latitude) <= 90)) {
      const [, y] = this.project([0, value - origin[1]]);
      this.graticule.append(
        svg("path", { class: "grid", d: `M0,${y}H${width}` }),
        svg("text", { x: 3, y: y - 4 }, label(value, parallels.step, "NS")),
      );
    }
  }

  // `describe` gives a node's colour and the words of its tooltip.
  paint(describe) {
    this.nodes.forEach((shape, node) => {
      const [colour, words] = describe(node);
      shape.style.fill = colour;
      shape.firstChild.textContent = `${this.report.names[node]}: ${words}`;
    });
  }

  choose(node) {
    this.chosen = node;
    const [cx, cy] = this.project(this.at(node));
    if (this.zoom > 1 && !(cx > 0 && cx < NetworkMap.width && cy > 0 && cy < this.height)) this.place();
    else {
      // An outline would pass for a boundary on a map that has some.
      const d = (!this.boundaries.length && this.report.areas?.[node]) || "";
      fill(this.outline, { d }, []);
      fill(this.ring, { cx, cy, r: d ? 0 : this.radius + 3.5 }, []);
    }
  }
}
