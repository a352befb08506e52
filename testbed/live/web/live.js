// The live page's controls, and its talk with the server.

const HINTS = {
  run: "Press Pause, click a link to cut it, then press Step. Click a router for its table, or a link's cost to change it.",
  slow: "Click a link to cut or restore it, and watch the messages go one by one.",
  hold: "Messages wait until you press Step or click one. Click a link to cut or restore it.",
};

class LivePage {
  constructor(data) {
    Object.assign(this, { data, boards: [], pace: "run", orders: Promise.resolve() });
    this.zoom = new Zoom(() => this.draw());
    const sources = data.names.filter((_, node) => data.roles[node] !== "lan");
    setOptions(byId("source"), sources, sources.length - 1);
    this.source = () => sources[byId("source").selectedIndex];
    byId("panels").style.setProperty("--across", data.titles.length);
    this.listen();
    this.follow();
  }

  async follow() {
    for (let version = -1; ;) {
      const news = await fetch(`state?after=${version}`)
        .then((answer) => answer.json())
        .catch(() => null);
      if (!news) return this.end();
      version = news.version;
      this.show(news.networks);
      await new Promise(requestAnimationFrame); // a hidden tab asks for nothing
    }
  }

  show(states) {
    if (!this.boards.length) {
      this.boards = states.map(({ links, criteria }, number) => {
        const title = this.data.titles[number];
        return new Board({ ...this.data, title, links, criteria }, number, this);
      });
      const criteria = states.find((state) => state.criteria)?.criteria;
      if (criteria) byId("key-weights").textContent = describeCriteria(criteria);
      refill(
        byId("panels"),
        this.boards.map((board) => board.element),
      );
    }
    this.boards.forEach((board, number) => board.show(states[number]));
    const alive = states.filter((state) => !state.broken);
    const steppable = alive.find((state) => !state.refusal);
    for (const id of ["slow", "hold", "step", "gap"]) byId(id).disabled = !steppable;
    this.pace = steppable?.pace ?? "run";
    for (const pace of Object.keys(HINTS))
      byId(pace).setAttribute("aria-pressed", pace === this.pace);
    byId("hint").className = "";
    byId("hint").textContent = steppable ? HINTS[this.pace] : "Click a link to cut or restore it.";
    const { destination, router } = alive[0] ?? states[0];
    const destinations = [...new Set(states.flatMap((state) => state.destinations))];
    if (JSON.stringify([destination, destinations]) !== this.listed) {
      setOptions(byId("destination"), destinations, destinations.indexOf(destination));
    }
    byId("send").disabled = destination === null;
    const listed = JSON.stringify([destination, destinations]);
    Object.assign(this, { destination, destinations, router, listed });
  }

  draw() {
    for (const board of this.boards) board.draw();
  }

  complain(text) {
    byId("hint").className = "bad";
    byId("hint").textContent = text;
  }

  end() {
    document.body.classList.add("ended");
    this.complain("The network has ended. Run testbed live again for a new address.");
  }

  /** One after the other, so that they arrive in the order of the clicks. */
  order(verb, fields = {}) {
    const body = JSON.stringify({ do: verb, ...fields });
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body };
    this.orders = this.orders
      .then(() => fetch("order", request))
      .then(async (answer) => answer.ok || this.complain(await answer.text()))
      .catch(() => this.end());
  }

  /** The fields by which an order names a link. */
  named([a, b, link]) {
    return { a: this.data.names[a], b: this.data.names[b], link };
  }

  toggleLink(direction, up) {
    if (up) this.order("fail_link", { ...this.named(direction), silent: false });
    else this.order("restore_link", this.named(direction));
  }

  look(destination, router = this.router) {
    this.order("look", { destination, router: this.data.names[router] ?? null });
  }

  choose(router) {
    this.look(this.destination, router);
  }

  send(source) {
    this.order("send", { source, destination: this.destination });
  }

  setPace(pace) {
    this.order("pace", { pace, gap: Number(byId("gap").value) });
  }

  edit(direction, cost, anchor) {
    const [editor, { x, bottom }] = [byId("editor"), anchor.getBoundingClientRect()];
    this.edited = this.named(direction);
    const names = this.data.names.map((name) => shortened(name, 16));
    byId("editor-title").textContent = linkName(names, direction);
    editor.hidden = false;
    editor.style.left = "0";
    editor.style.left = `${clamp(x - 100, 8, innerWidth - editor.offsetWidth - 24)}px`;
    editor.style.top = `${bottom + 8}px`;
    byId("cost").value = cost;
    byId("cost").select();
  }

  closeEditor(verb, fields) {
    if (verb) this.order(verb, { ...this.edited, ...fields });
    byId("editor").hidden = true;
  }

  listen() {
    const on = (id, type, action) => byId(id).addEventListener(type, action);
    for (const pace of Object.keys(HINTS)) on(pace, "click", () => this.setPace(pace));
    on("gap", "change", () => this.setPace(this.pace));
    on("step", "click", () => this.order("step"));
    on("send", "click", () => this.send(this.source()));
    on("destination", "change", ({ target }) => this.look(this.destinations[target.selectedIndex]));
    on("editor", "submit", (event) => {
      event.preventDefault();
      this.closeEditor("set_cost", { cost: byId("cost").valueAsNumber });
    });
    on("silence", "click", () => this.closeEditor("fail_link", { silent: true }));
    on("close", "click", () => this.closeEditor());
    addEventListener("resize", () => this.draw());
    addEventListener("keydown", (event) => {
      if (event.key === "Escape")
        return byId("editor").hidden ? this.choose(null) : this.closeEditor();
      if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select"))
        return;
      const id = { r: "run", s: "slow", p: "hold", arrowright: "step" }[event.key.toLowerCase()];
      if (id) byId(id).click();
    });
  }
}

const live = new LivePage(JSON.parse(byId("data").textContent));
