// One protocol's card on the live page: its map, its counters, and what has happened.

const HOP_SECONDS = 0.25; // for the dot that retraces a packet's path

class Board {
  constructor(network, number, page) {
    Object.assign(this, { network, number, page });
    this.map = new NetworkMap(network, page.zoom, {
      router: (router) => page.choose(router === this.state.router ? null : router),
      link: (direction) => page.toggleLink(direction, linkState(this.moment, direction) === "up"),
      cost: (direction, { currentTarget }) =>
        page.edit(direction, this.moment.link(direction).cost, currentTarget),
    });
    this.status = html("span", { class: "status" });
    this.inspector = html("aside", { class: "inspector" });
    this.caption = html("p", { class: "caption" });
    this.counters = html("p", { class: "counters" });
    this.news = html("ol", { class: "news", tabindex: 0, "aria-label": "What has happened" });
    const save = saveButton(`live-${network.title}`, () => [this.map.element]);
    this.element = html(
      "article",
      { class: "card panel" },
      html("div", { class: "bar" }, titled(network.title), this.status, save),
      html("div", { class: "stage" }, this.map.frame, this.inspector),
      this.counters,
      this.caption,
      this.news,
    );
  }

  /** Parts that have not changed stay as they are, or a click on them could be lost. */
  show(state) {
    const before = this.state ?? {};
    const changed = (...keys) =>
      keys.some((key) => JSON.stringify(state[key]) !== JSON.stringify(before[key]));
    this.state = state;
    const links = new Map(state.links.map((row) => [linkKey(row), linkValues(row)]));
    const path = state.packet?.path.map((name) => this.network.names.indexOf(name));
    this.moment = {
      routes: state.routes,
      homes: state.homes,
      loops: state.loops.filter(([to]) => to === state.routed).map(([, loop]) => loop),
      life: (router) => state.lives[router],
      link: (direction) => links.get(linkKey(direction)),
      linksKey: String(state.links),
      chosen: state.router,
      packet: state.packet && { ...state.packet, path },
    };
    if (changed("router", "lives", "destination", "origins")) this.showInspector();
    if (this.network.roles[state.router] === "router")
      refill(this.table, [routeTable(this.network, state.table, state.routed)]);
    if (changed("news", "broken")) this.showNews();
    this.showStatus();
    this.draw();
    if (changed("packet")) this.retrace();
  }

  draw() {
    this.map.draw(this.moment);
    // A queue's oldest is nearest to the router that will take it.
    const ahead = new Map();
    const held = this.state.waiting.map((item) => {
      const queue = linkKey([item.from, item.to, item.link]);
      append(ahead, queue, item);
      const place = ahead.get(queue).length - 1;
      return { ...item, share: Math.max(0.15, 0.72 - 0.13 * place) };
    });
    this.map.drawMessages(held).forEach((element, index) => {
      const { aside, notice, ticket, title } = held[index];
      element.setAttribute("class", classes({ message: true, aside, notice, upcoming: !index }));
      element.append(svg("title", {}, `${arrows(title)}\nClick to hand over this link's oldest.`));
      const deliver = () => this.page.order("deliver", { network: this.number, ticket });
      element.addEventListener("pointerdown", deliver);
    });
  }

  retrace() {
    this.dot?.remove();
    const { packet } = this.moment;
    if (!packet || packet.path.length < 2) return;
    const legs = this.map.legsOf(packet);
    const d = legs.map((leg) => this.map.line(leg)).join("");
    const timing = { dur: `${Math.min(4, legs.length * HOP_SECONDS)}s`, begin: "indefinite" };
    const motion = svg("animateMotion", { path: d, ...timing });
    const dot = (this.dot = svg("circle", { class: "packet-dot", r: 6 }, motion));
    motion.addEventListener("endEvent", () => dot.remove());
    this.map.sheet.append(dot);
    motion.beginElement();
  }

  showStatus() {
    const { state, moment } = this;
    const elsewhere = [...new Set(state.loops.map(([to]) => to))];
    let text = state.correct ? "✓ At rest, routes correct" : "✗ Routes are not correct";
    if (state.settling) text = "No loop";
    if (elsewhere.length) text = `⟳ Loop towards ${elsewhere.join(", ")}`;
    if (moment.loops.length) text = describeLoops(moment.loops, this.network.names);
    if (state.broken) text = "✗ This network has ended";
    this.status.textContent = this.status.title = text;
    this.status.className = `status ${{ "✓": "good", N: "" }[text[0]] ?? "bad"}`;
    const counters = Object.entries(state.counters).map(([name, value]) => {
      const style = classes({ bad: name === "table loops" && value });
      return html("span", {}, `${name} `, html("b", { class: style }, count(value)));
    });
    refill(this.counters, counters);
    const [label, words] = this.outlook();
    refill(this.caption, [html("span", { class: "quiet" }, label), words]);
    this.caption.title = words;
  }

  outlook() {
    const { next, held, working, settling, clock, refusal, pace } = this.state;
    if (next) return [held > 1 ? `Next of ${count(held)}: ` : "Next: ", arrows(next)];
    if (working) return ["Working…", ""];
    if (settling) return [`Waiting for rest, ${clock} s after the last change…`, ""];
    const { destination, origins } = this.state;
    if (Object.hasOwn(origins, destination)) {
      return [describeAnnouncers(destination, origins[destination], this.network.names), ""];
    }
    return [refusal ?? (pace === "run" ? "Nothing is under way." : "Nothing is held."), ""];
  }

  showNews() {
    const { news, broken } = this.state;
    const lines = broken ? [...news, ["error", broken]] : news;
    refill(
      this.news,
      lines.map(([style, text]) => html("li", { class: style }, arrows(text))),
    );
    this.news.scrollTop = this.news.scrollHeight;
  }

  showInspector() {
    const { page, network } = this;
    const { router, lives, destination, destinations } = this.state;
    this.inspector.hidden = router === null;
    if (router === null) return;
    const [name, role] = [network.names[router], network.roles[router]];
    const [label, verb] =
      lives[router] === "down" ? ["Restart", "restore_node"] : ["Fail", "fail_node"];
    const offers = [
      [true, label, () => page.order(verb, { router: name })],
      [
        role !== "lan" && ![name, null].includes(destination),
        "Send a packet",
        () => page.send(name),
      ],
      [
        destinations.includes(name) && name !== destination,
        "Make it the destination",
        () => page.look(name),
      ],
    ];
    const buttons = offers.flatMap(([offered, ...rest]) => (offered ? button(...rest) : []));
    const close = button("✕", () => page.choose(null), { "aria-label": "Close" });
    const routes = role === "router";
    this.table = html("div", {}, routes ? [] : html("p", {}, describeSegment(network, router)));
    refill(this.inspector, [
      html("div", { class: "bar" }, html("h4", {}, routes ? `Table of ${name}` : name), close),
      html("div", { class: "group" }, buttons),
      this.table,
      routes ? this.announcer(router) : [],
    ]);
  }

  announcer(router) {
    const { page, network } = this;
    const name = network.names[router];
    const own = Object.entries(this.state.origins).filter(([, at]) =>
      at.some(([r]) => r === router),
    );
    const prefix = html("input", { value: network.example, size: 14, "aria-label": "Prefix" });
    const announce = (aggregate) => () => {
      page.order("announce", { router: name, prefix: prefix.value.trim(), aggregate });
    };
    const withdraw = ([text]) =>
      button(`Withdraw ${text}`, () => page.order("withdraw", { router: name, prefix: text }));
    const offers = [
      prefix,
      button("Announce", announce(false)),
      button("As an aggregate", announce(true)),
    ];
    return html(
      "details",
      own.length ? { open: "" } : {},
      html("summary", {}, "Prefixes"),
      html("div", { class: "group" }, offers, own.map(withdraw)),
    );
  }
}

const arrows = (text) => text.replace(" -> ", " → ");
