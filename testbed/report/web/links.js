// A map's links: their states, their costs or weights, and their loads.
//
// A direction of a link is [from, to, link]: two nodes, and the link's number if they have parallel
// links. A row of a network's `links` is a direction, followed by its state and values.

const WIDEST_LOAD = 15; // pixels
const LINK_CRITERIA = new Map([
  ["cost", "cost"],
  ["delay", "delay in ms"],
  ["bandwidth", "bandwidth in Mbit/s"],
]);

const linkKey = ([a, b, link]) => (link ? `${a} ${b} ${link}` : `${a} ${b}`);
const linkValues = ([, , , state, cost, delay, bandwidth]) => ({ state, cost, delay, bandwidth });
const linkName = (names, [a, b, link]) => `${names[a]} – ${names[b]}${linkLabel(link)}`;
const reversed = ([a, b, link]) => [b, a, link];

function drawLinks(map, moment) {
  const focused = [...map.sheet.querySelectorAll(".handle")].indexOf(document.activeElement);
  refill(map.links, [
    drawLoads(map, moment),
    map.pairs.map((direction) => drawLink(map, moment, direction)),
  ]);
  refill(map.notes, map.crowded ? [] : [drawCosts(map, moment), drawLoadLabels(map, moment)]);
  map.sheet.querySelectorAll(".handle")[focused]?.focus();
}

function linkState(moment, direction) {
  const states = [direction, reversed(direction)].map((each) => moment.link(each)?.state);
  return ["down", "silent", "muted", "held"].find((bad) => states.includes(bad)) ?? "up";
}

function handle(element, title, action) {
  element.classList.add("handle");
  element.append(svg("title", {}, title));
  return onPress(setAttributes(element, { role: "button", tabindex: 0 }), action);
}

function drawLink(map, moment, direction) {
  const { names, roles } = map.network;
  const [a, b, link] = direction;
  const [state, d] = [linkState(moment, direction), map.line(direction)];
  const lan = roles[a] === "lan" || roles[b] === "lan";
  const parts = [svg("path", { class: classes({ link: true, [state]: true, lan }), d })];
  const length = Math.hypot(map.points[a].x - map.points[b].x, map.points[a].y - map.points[b].y);
  const taken = link && symmetric(map.network, moment, direction); // its cost is in the middle
  const { x, y } = map.point(direction, taken ? Math.min(0.8, 0.5 + 30 / length) : 0.5);
  const failed = state === "down" || state === "silent";
  if (failed) {
    parts.push(svg("path", { class: "cross", d: `M${x - 6} ${y - 6}l12 12m0 -12l-12 12` }));
  }
  if (state !== "up" && state !== "down") {
    parts.push(svg("text", { class: "cost", x, y: y + 14 }, state));
  }
  if (!map.actions.link) return parts;
  const title = `${failed ? "Restore" : "Cut"} the link ${linkName(names, direction)}`;
  const grip = svg("path", { class: "grip", d, "data-link": linkKey(direction) });
  return [handle(grip, title, () => map.actions.link(direction)), ...parts];
}

/** Under an algebra, the link's own weight, as far as the log has its criteria. */
function linkWeight({ criteria }, link) {
  if (!link || link.cost === null) return null;
  const known = (criteria ?? []).filter((name) => LINK_CRITERIA.has(name));
  return known.length ? weightLabel(known.map((name) => link[name])) : rounded(link.cost, 5);
}

function symmetric(network, moment, direction) {
  const weight = (each) => linkWeight(network, moment.link(each));
  return weight(direction) === weight(reversed(direction));
}

function describeCriteria(criteria) {
  const listed = (names) => `(${names.map((name) => LINK_CRITERIA.get(name) ?? name).join(", ")})`;
  const known = criteria.filter((name) => LINK_CRITERIA.has(name));
  const links =
    known.length === criteria.length ? "the same" : known.length ? listed(known) : "cost";
  return `at a router, its dominant ${listed(criteria)}; on a link, ${links}`;
}

function drawCosts(map, moment) {
  const { network, actions } = map;
  const weight = (direction) => linkWeight(network, moment.link(direction));
  // Leaving a LAN costs nothing, and hosts choose no route.
  const priced = ([a]) => network.roles[a] === "router";
  const links = network.links.filter(priced);
  const loaded = new Set(moment.loads?.map(({ from, to, link }) => linkKey([from, to, link])));
  const carries = (direction) => loaded.has(linkKey(direction));
  const plain = (direction) => weight(direction) === "1" && !direction[2];
  // On the live page costs are also buttons, so even those of 1 show where there is room.
  if (!(actions.cost && map.roomy) && links.every(plain)) return [];
  return links.flatMap((direction) => {
    const [[a, b, link], back] = [direction, reversed(direction)];
    const [own, both] = [weight(direction), priced(back)];
    const even = !both || symmetric(network, moment, direction);
    if (own === null || (both && even && a > b)) return [];
    // It takes the side that a load leaves free. Between parallel links there is none.
    const flip = carries(back) && !carries(direction);
    const text = link ? `#${link}: ${own}` : own;
    const [share, width] = [even ? 0.5 : 0.25, text.length * 6 + 10];
    // On steep parallel links, texts too wide to stand side by side take turns between two rows.
    const row = width > PARALLEL.apart ? (link % 2) - 0.5 : 0;
    const place = link
      ? map.point(direction, share + row * 1.2 * lineShare(map, direction))
      : beside(map, direction, share, text, flip ? 12 : -12);
    const element = svg("text", { class: "cost", ...place }, text);
    if (!actions.cost && !link) return element;
    const pill = svg("rect", { x: place.x - width / 2, y: place.y - 7, width, height: 14, rx: 7 });
    const label = svg("g", { class: "pill" }, pill, element);
    const title = `Change the link ${linkName(network.names, direction)}`;
    return actions.cost ? handle(label, title, (event) => actions.cost(direction, event)) : label;
  });
}

/** Where a text clears a link by `aside`, whatever the link's slope. */
function beside(map, direction, share, text, aside) {
  const [a, b] = [0, 1].map((end) => map.point(direction, end));
  const steep = Math.abs(b.y - a.y) / (Math.hypot(b.x - a.x, b.y - a.y) || 1);
  return map.point(direction, share, aside + Math.sign(aside) * (4 + steep * text.length * 2.8));
}

/**
 * Where a load's text stays on its own parallel link: over or under the cost. On steep links it
 * moves towards the sender, in two rows, since the texts are wider than the links are apart.
 */
function onParallelLink(map, direction) {
  const [[a, b, link], line] = [direction, lineShare(map, direction)];
  if (line) return map.point(direction, 0.5 - line * (1.2 + (link % 2)));
  const { x, y } = map.point(direction, 0.5);
  return { x, y: y + Math.sign(map.points[b].x - map.points[a].x) * LINE };
}

/** The share of a steep link that a line of text covers, or 0 if the link is not steep. */
function lineShare({ points }, [a, b]) {
  const [run, rise] = ["x", "y"].map((axis) => Math.abs(points[b][axis] - points[a][axis]));
  return rise > run ? Math.min(0.16, LINE / rise) : 0;
}

/** A band on the right of each direction. All phases and runs share its scale. */
function drawLoads(map, { loads = [] }) {
  return loads.map(({ from, to, link, width, full }) => {
    const thick = Math.max(1.5, width * WIDEST_LOAD * (map.crowded ? 0.4 : 1));
    const d = map.line([from, to, link], thick / 2);
    const style = classes({ flow: true, full: full >= 0.95 });
    return svg("path", { class: style, "stroke-width": thick, d });
  });
}

function drawLoadLabels(map, { loads = [] }) {
  const sent = new Map();
  for (const load of loads) append(sent, load.from, load.mbps);
  return loads.map(({ from, to, link, mbps, width }) => {
    const all = sent.get(from);
    const part = Math.round((100 * mbps) / all.reduce((a, b) => a + b));
    const text = rounded(mbps, 3) + (all.length > 1 ? ` (${part}%)` : "");
    const place = link
      ? onParallelLink(map, [from, to, link])
      : beside(map, [from, to], 0.4, text, 5 + width * WIDEST_LOAD);
    return svg("text", { class: "flow-label label", ...place }, text);
  });
}
