// Draws a network at one moment, for the replay and for the live page.
//
// A network has `title`, `names`, `roles`, `positions`, `links` and perhaps `criteria`. A moment
// has `routes` (one for each node, to one destination), `homes`, `loops`, `life(node)`,
// `link(direction)`, a `linksKey` that changes when links do, and perhaps `chosen`, `loads` and a
// `packet` with its `path` and `links`. links.js says what a direction is.

const ROOM_PER_ROUTER = 3600; // square pixels; with less, routers become dots without labels
const AMPLE_ROOM = 30000; // with more, everything is drawn larger
const MOST_MAGNIFIED = 1.5;
const MESSAGES_DRAWN = 400;
const WEIGHTS_DRAWN = 3;
const PARALLEL = { apart: 44, widest: 132 }; // pixels between the middles of two links, and of all
const LAYERS = ["halos", "links", "hops", "notes", "trail", "flying"];

class NetworkMap {
  /** `actions` has `router(number)`; when live, `link(direction)` and `cost(direction, event)`. */
  constructor(network, zoom, actions) {
    Object.assign(this, { network, zoom, actions });
    this.sheet = svg("g");
    const label = `Network, ${network.title}`;
    this.element = svg("svg", { class: "map", role: "group", "aria-label": label }, this.sheet);
    this.frame = html("div", { class: "frame" }, this.element, zoom.buttons());
    zoom.follow(this.element);
    this.pairs = network.links.filter(([a, b]) => a < b);
    this.neighbours = network.names.map(() => new Map()); // with the number of links to each
    for (const [a, b] of network.links) this.neighbours[a].set(b, this.linksBetween(a, b) + 1);
  }

  linksBetween(a, b) {
    return this.neighbours[a].get(b) ?? 0;
  }

  /** Lay the picture out again if its size has changed. Zooming in makes room for labels. */
  fit() {
    const box = this.element.getBoundingClientRect();
    const { scale, centre } = this.zoom;
    const [across, down] = [Math.max(box.width, 1), Math.max(box.height, 1)];
    const share = (across * down) / this.network.names.length / AMPLE_ROOM;
    const size = this.network.criteria ? 1 : clamp(Math.sqrt(share), 1, MOST_MAGNIFIED);
    const [x, y] = [across * (0.5 - centre.x * scale), down * (0.5 - centre.y * scale)];
    this.sheet.setAttribute("transform", `translate(${x} ${y}) scale(${size})`);
    this.element.classList.toggle("zoomed", scale > 1);
    const [width, height] = [(across * scale) / size, (down * scale) / size];
    if (width === this.width && height === this.height) return;
    Object.assign(this, { width, height });
    this.layOut();
  }

  layOut() {
    const { width, height, network } = this;
    const room = (width * height) / network.names.length;
    this.crowded = room < ROOM_PER_ROUTER;
    this.roomy = room > 3 * ROOM_PER_ROUTER;
    this.radius = this.crowded ? clamp(Math.sqrt(room) / 8, 2, 6) : 13;
    const below = network.criteria && !this.crowded ? WEIGHTS_DRAWN - 1 : 0;
    const margin = this.crowded ? { x: 24, y: 14 } : { x: 48 + below * 6, y: 36 + below * LINE };
    // Parallel links draw together where routers are close, and apart as the reader zooms in.
    this.spread = this.crowded
      ? this.radius / 24
      : clamp(Math.sqrt(room) / 110, 0.6, this.zoom.scale);
    const outermost = largest(this.pairs.map((direction) => this.bow(direction)));
    for (const axis of ["x", "y"]) margin[axis] = Math.max(margin[axis], outermost + 12);
    const gap = Math.min(72, Math.sqrt(room) * 0.62);
    this.points = placeRouters(network, width, height, margin, gap);
    const labels = network.names.map((name) => shortened(name, 16));
    const offsets = this.crowded
      ? labels.map(() => ({ x: 0, y: -14 }))
      : placeNames(labels, below, this);
    const focused = this.routers?.indexOf(document.activeElement);
    this.routers = labels.map((label, router) => this.makeRouter(router, label, offsets[router]));
    this.routers[0].tabIndex = 0;
    this.halves = labels.map(() => this.radius);
    for (const layer of LAYERS) this[layer] = svg("g");
    this.linksKey = null;
    this.element.classList.toggle("crowded", this.crowded);
    const { halos, links, hops, notes, routers, trail, flying } = this;
    refill(this.sheet, [halos, links, hops, notes, routers, trail, flying]);
    this.routers[focused]?.focus();
  }

  makeRouter(router, label, offset) {
    const { x, y } = this.points[router];
    const element = svg(
      "g",
      { transform: `translate(${x} ${y})`, role: "button", tabindex: -1 },
      svg("title"),
      svg("rect", { class: "ring" }),
      svg("rect", { class: "body" }),
      svg("text", { class: "distance" }),
      svg("text", { class: "name middle", ...offset }, label),
      svg("g"),
    );
    onPress(element, () => this.actions.router(router));
    element.addEventListener("keydown", (event) => {
      // The map is one stop for Tab; up and down move within it.
      const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (!move) return;
      this.routers.at((router + move) % this.routers.length).focus();
      event.preventDefault();
    });
    return element;
  }

  draw(moment) {
    this.fit();
    const { routes } = moment;
    const loopOf = new Map(moment.loops.flatMap((loop) => loop.map((router) => [router, loop])));
    routes.forEach((route, router) =>
      this.drawRouter(router, route, moment.life(router), {
        goal: moment.homes.includes(router),
        looping: loopOf.has(router),
        chosen: router === moment.chosen,
      }),
    );
    const hops = routes.flatMap((route, a) =>
      route.hops.map((b, index) => {
        const looping = loopOf.has(a) && loopOf.get(a) === loopOf.get(b);
        const link = route.links?.[index] ?? null;
        const [[, via]] = this.legs([a, b, link], route.via?.[index]);
        const { hops, links } = routes[b];
        const mutual = hops.some((hop, i) => hop === a && (links?.[i] ?? null) === link);
        return { a, b, link, via, looping, mutual };
      }),
    );
    const halo = (hop) => svg("path", { class: "halo", d: this.way(hop) });
    refill(this.halos, hops.filter((hop) => hop.looping).map(halo));
    if (moment.linksKey !== this.linksKey) drawLinks(this, moment); // they seldom change
    this.linksKey = moment.linksKey;
    refill(
      this.hops,
      hops.map((hop) => this.drawHop(hop)),
    );
    refill(this.trail, moment.packet ? this.drawTrail(moment.packet) : []);
  }

  /** The directions that lead from one node to the next: two, if a LAN lies between them. */
  legs([from, to, link], via) {
    const joins = (node) => this.network.roles[node] === "lan" && this.neighbours[node].has(to);
    const direct = link || this.linksBetween(from, to) === 1;
    via ??= direct ? to : ([...this.neighbours[from].keys()].find(joins) ?? to);
    if (via === to) return [[from, to, link]];
    return [
      [from, via],
      [via, to],
    ];
  }

  legsOf({ path, links }) {
    return path.slice(1).flatMap((to, index) => this.legs([path[index], to, links[index]]));
  }

  /** How far a link's middle lies to the right of the straight line. Parallel links fan out. */
  bow([a, b, link]) {
    const all = this.linksBetween(a, b);
    if (!link || all < 2) return 0;
    const apart = Math.min(PARALLEL.apart, PARALLEL.widest / (all - 1));
    return Math.sign(b - a) * (link - (all + 1) / 2) * apart * this.spread;
  }

  /** The point `share` of the way along a link, and `aside` pixels to its right. */
  point(direction, share, aside = 0) {
    const [a, b] = direction;
    const bow = 4 * share * (1 - share) * this.bow(direction);
    return between(this.points[a], this.points[b], share, aside + bow);
  }

  /** The control point of the curve that follows a link from one share of its way to another. */
  control(direction, first, last, aside) {
    const at = (share) => this.point(direction, share, aside);
    return between(between(at(first), at(last), 0.5), at((first + last) / 2), 2);
  }

  line(direction, aside = 0) {
    const [from, to] = [0, 1].map((end) => this.point(direction, end, aside));
    if (!this.bow(direction)) return `M${from.x} ${from.y}L${to.x} ${to.y}`;
    return curvePath(from, this.control(direction, 0, 1, aside), to);
  }

  /** A hop across a LAN bends towards it, so that each can be told from the others there. */
  way({ a, b, link, via }) {
    const [from, lan, to] = [a, via, b].map((node) => this.points[node]);
    return via === b ? this.line([a, b, link]) : curvePath(from, lan, to);
  }

  drawHop({ a, b, link, via, looping, mutual }) {
    const legs = this.legs([a, b, link], via);
    const [first, last] = [legs[0], legs.at(-1)];
    const share = (leg, node) => {
      const [p, q] = [this.points[leg[0]], this.points[leg[1]]];
      const length = Math.hypot(q.x - p.x, q.y - p.y) || 1;
      const wider = ((this.halves[node] - this.radius) * Math.abs(q.x - p.x)) / length;
      const pace = Math.hypot(length, 4 * this.bow(leg)); // a curve leaves its ends faster
      return Math.min(0.45, (this.radius + wider + 4) / pace);
    };
    const aside = mutual ? this.radius * 0.42 : 0;
    const shares = [share(first, a) * 0.6, 1 - share(last, b)];
    const [start, end] = [this.point(first, shares[0], aside), this.point(last, shares[1], aside)];
    const head = this.crowded ? 5 : 9;
    const style = classes({ hop: true, looping });
    const attributes = { class: style, "data-hop": linkKey([a, b, link]) };
    if (via === b && !link) return svg("path", { ...attributes, d: arrowPath(start, end, head) });
    const bend = via === b ? this.control(first, ...shares, aside) : this.points[via];
    const neck = between(end, bend, head / (Math.hypot(bend.x - end.x, bend.y - end.y) || 1));
    const curve = curvePath(start, bend, neck);
    const tip = svg("path", { d: arrowPath(neck, end, head) });
    return svg("g", attributes, svg("path", { fill: "none", d: curve }), tip);
  }

  drawRouter(router, route, life, flags) {
    const { names, roles } = this.network;
    const element = this.routers[router];
    const [title, ring, body, distance, name, weights] = element.children;
    const role = roles[router];
    const routes = role === "router";
    const own = routes ? (flags.goal ? "0" : costLabel(route, 5)) : role === "lan" ? "LAN" : "host";
    const label = life === "down" ? "✕" : own;
    const lost = routes && !flags.goal && !route.hops.length;
    const marks = { ...flags, lost, active: route.active, [life]: true, [role]: true };
    const style = classes({ router: true, ...marks });
    const state = [flags.goal ? "destination" : routes ? describeRoute(route, names) : own];
    if (life !== "up") state.push(life);
    const vector = flags.goal ? [] : (route.weights ?? []).map(weightLabel);
    const description = [`${names[router]}: ${state.join(", ")}`, ...vector].join(" ");
    if (element.getAttribute("class") === style && title.textContent === description) return;
    element.setAttribute("class", style);
    title.textContent = description;
    distance.textContent = label;
    refill(weights, this.crowded ? [] : this.drawWeights(vector, name));
    const half = this.crowded
      ? this.radius
      : Math.max(this.radius, label.length * (routes ? 4 : 3) + 4);
    this.halves[router] = half;
    for (const [shape, extra] of [
      [body, 0],
      [ring, this.radius / 3],
    ]) {
      const [x, y] = [half + extra, this.radius * (routes ? 1 : 0.7) + extra];
      const rx = role === "host" ? 0 : flags.goal || !routes ? y / 4 : y;
      setAttributes(shape, { x: -x, y: -y, width: 2 * x, height: 2 * y, rx });
    }
  }

  /** They go on from the name, away from the router. */
  drawWeights(vector, name) {
    const [x, y] = ["x", "y"].map((axis) => Number(name.getAttribute(axis)));
    const more = `and ${vector.length - WEIGHTS_DRAWN + 1} more`;
    const lines = vector[WEIGHTS_DRAWN] ? [...vector.slice(0, WEIGHTS_DRAWN - 1), more] : vector;
    const top = y < 0 ? y - LINE * lines.length : y + LINE;
    return lines.map((text, i) =>
      svg("text", { class: "weight label", x, y: top + LINE * i }, text),
    );
  }

  /** A probe's path, with how often it took each hop. */
  drawTrail(packet) {
    const crossings = new Map();
    for (const leg of this.legsOf(packet)) append(crossings, linkKey(leg), leg);
    return [...crossings.values()].map((all) => {
      const [leg] = all;
      // Among parallel links it keeps close to its own.
      const [ends, middle, count] = leg[2] ? [12, 12, 22] : [14, 32, 36];
      const [from, to] = [0.1, 0.9].map((share) => this.point(leg, share, ends));
      const d = curvePath(from, this.control(leg, 0.1, 0.9, middle), to);
      const place = { class: "trail-count label", ...this.point(leg, 0.5, count) };
      return [svg("path", { class: "trail", d }), svg("text", place, `×${all.length}`)];
    });
  }

  /** The point `share` of the way between two nodes. A controller, null, is beside its router. */
  along({ from, to, link, share }) {
    const aloft = ({ x, y }) => ({ x, y: y < this.height / 2 ? y + 70 : y - 70 });
    const { points, radius } = this;
    if (from === null) return between(aloft(points[to]), points[to], share, radius);
    if (to === null) return between(points[from], aloft(points[from]), share, radius);
    const legs = this.legs([from, to, link]);
    const index = Math.min(legs.length - 1, Math.floor(share * legs.length));
    return this.point(legs[index], share * legs.length - index, radius);
  }

  /** Each has `from`, `to`, `link`, `text` and the `share` of its way. Returns their elements. */
  drawMessages(messages) {
    const elements = messages.slice(0, MESSAGES_DRAWN).map((message) => {
      const { x, y } = this.along(message);
      const transform = `translate(${x} ${y}) scale(${this.crowded ? 0.45 : 1})`;
      return svg(
        "g",
        { class: "message", transform },
        svg("rect", { x: -8, y: -6, width: 16, height: 12, rx: 2 }),
        svg("text", {}, message.text.charAt(0).toUpperCase()),
      );
    });
    refill(this.flying, elements);
    return elements;
  }
}
