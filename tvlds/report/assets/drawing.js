// Elements, numbers and colours. Text only ever enters the page as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const range = (count) => Array.from({ length: count }, (_, index) => index);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float32Array(bytes.buffer);
}

function number(value, digits = 3) {
  if (Number.isNaN(value)) return "–";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  const size = Math.abs(value);
  let text = value.toPrecision(digits);
  if (size >= 1e9 || (size > 0 && size < 1e-4)) text = value.toExponential(digits - 1);
  else if (size >= 10 ** (digits - 1)) text = Math.round(value).toLocaleString("en");
  return text.replace(/^-/, "−");
}

const percent = (share) => (Number.isNaN(share) ? "–" : `${+(100 * share).toFixed(1)}%`);

// A formatter with enough decimals to tell apart values that are `gap` apart.
function resolving(gap) {
  const decimals = Math.max(0, Math.ceil(-Math.log10(gap) - 1e-9));
  if (!(decimals <= 6) || gap > 1e7) return (value) => number(value, 4);
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (value) =>
    Number.isFinite(value) ? value.toLocaleString("en", options).replace("-", "−") : number(value);
}

// The finite values' quantiles at `trim` and 1 − `trim`.
function extent(values, trim = 0) {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  if (!sorted.length) return [0, 1];
  const skipped = Math.floor(trim * sorted.length);
  return [sorted[skipped], sorted[sorted.length - 1 - skipped]];
}

// Round numbers between low and high, about `count` of them.
function ticks(low, high, count = 5, smallest = 0) {
  const rough = Math.max((high - low) / count, smallest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const first = Math.ceil(low / step - 1e-9);
  const values = range(Math.floor(high / step + 1e-9) - first + 1).map((i) => (first + i) * step);
  return { values, step };
}

// Nine samples of viridis, which reads in grey and to colour-blind eyes.
const RAMP = [
  [68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140],
  [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37],
];

function rampColour(share) {
  if (Number.isNaN(share)) return "var(--small)";
  const place = Math.min(Math.max(share, 0), 1) * (RAMP.length - 1);
  const below = Math.min(Math.floor(place), RAMP.length - 2);
  const mix = (start, channel) => start + (RAMP[below + 1][channel] - start) * (place - below);
  return `rgb(${RAMP[below].map(mix).map(Math.round).join(",")})`;
}
