// Making elements and wording numbers. Text only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);

function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function filled(element, attributes, children) {
  for (const child of children.flat(2)) element.append(child);
  return setAttributes(element, attributes);
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function refill(element, children) {
  element.replaceChildren();
  filled(element, {}, children);
}

function button(label, onClick, attributes = {}) {
  const element = html("button", attributes, label);
  element.addEventListener("click", onClick);
  return element;
}

/** For a part of a picture that acts as a button. */
function onPress(element, action) {
  element.addEventListener("click", action);
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    action(event);
  });
  return element;
}

function setOptions(select, labels, chosen) {
  refill(
    select,
    labels.map((label) => html("option", {}, label)),
  );
  select.selectedIndex = chosen;
}

const titled = (title) => html("h3", { title }, title);
const classes = (flags) =>
  Object.keys(flags)
    .filter((name) => flags[name])
    .join(" ");
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const largest = (values, least = 0) => values.reduce((a, b) => Math.max(a, b), least);
const count = (number) => number.toLocaleString("en-GB");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

function shortened(text, limit) {
  const letters = [...text];
  return letters.length > limit ? `${letters.slice(0, limit - 1).join("")}…` : text;
}

function duration(microseconds) {
  const milliseconds = microseconds / 1000;
  return milliseconds < 1000 ? `${milliseconds} ms` : `${rounded(milliseconds / 1000, 7)} s`;
}

/** How many items of a sorted list have a key of at most `limit`. */
function countUpTo(items, limit, key = (item) => item.time) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(items[middle]) <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

function latest(items, time) {
  return items?.[countUpTo(items, time) - 1];
}

function append(map, key, item) {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(item);
}

const curvePath = (from, bend, to) => `M${from.x} ${from.y}Q${bend.x} ${bend.y} ${to.x} ${to.y}`;

/** Path data for a line with a head at its end. */
function arrowPath(from, to, head) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const [dx, dy] = [((to.x - from.x) / length) * head, ((to.y - from.y) / length) * head];
  const [x, y] = [to.x - dx, to.y - dy];
  const barbs = `L${x - dy * 0.42} ${y + dx * 0.42}L${x + dy * 0.42} ${y - dx * 0.42}`;
  return `M${from.x} ${from.y}L${x} ${y}M${to.x} ${to.y}${barbs}Z`;
}
