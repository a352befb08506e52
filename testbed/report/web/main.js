// What the reader has chosen, and the controls that change it.

const PLAY_SECONDS = 40; // a long story plays in this time at normal speed
const SLOWEST_PLAY = 1.5; // steps a second
const FEW_ROUTERS = 6; // then the sequence chart tells the story best, and comes first

class Report {
  constructor({ runs, scenes }) {
    this.runs = runs.map((data) => data && new Run(data));
    this.scenes = scenes;
    const present = this.runs.filter(Boolean);
    this.destinations = [
      ...new Set(
        present.flatMap((run) =>
          run.destinations.filter((_, destination) => run.packed.has(destination)),
        ),
      ),
    ];
    this.routerNames = [...new Set(present.flatMap((run) => run.routers.map((r) => run.names[r])))];
    this.zoom = new Zoom(() => this.draw());
    this.panels = this.runs.map((run) => run && new Panel(run, this));
    this.router = this.probe = this.playing = null;
    byId("story").hidden = false;
    byId("story").style.setProperty(
      "--across",
      present.length === 4 ? 2 : Math.min(present.length, 3),
    );
    refill(
      byId("panels"),
      this.panels.filter(Boolean).map((panel) => panel.element),
    );
    setOptions(
      byId("phase"),
      scenes.map((scene) => scene.name),
      0,
    );
    if (byId("loads")) byId("loads-place").append(byId("loads"));
    if (this.routerNames.length <= FEW_ROUTERS)
      byId("loads-place").after(byId("sequence-heading"), byId("sequence"));
    byId("key-lans").hidden = !present.some((run) => run.roles.includes("lan"));
    if (present.some((run) => run.links.some((row) => linkValues(row).state === "down")))
      byId("key-down").textContent = "link that is down";
    const criteria = present.find((run) => run.criteria)?.criteria;
    byId("key-weights").textContent = criteria ? describeCriteria(criteria) : "";
    this.listen();
    this.fitStage();
    this.open(this.opening());
    this.seek(this.story.mostTelling());
  }

  /** The phase that a notebook asks for; else the first with traffic, with a loop, or a fault. */
  opening() {
    const { scenes } = this;
    const [run, place] = document.documentElement.dataset.opening?.split(" ").map(Number) ?? [];
    const wishes = [
      (scene) => place !== undefined && scene.places[run] === place,
      (scene) => scene.episodes.some((episode) => episode?.loads.length),
      (scene) => scene.loops,
    ];
    const found = wishes.map((wish) => scenes.findIndex(wish)).find((index) => index >= 0);
    return found ?? Math.min(1, scenes.length - 1);
  }

  /** The maps get what the first screen has left. */
  fitStage() {
    const top = document.querySelector(".stage").getBoundingClientRect().top + scrollY;
    const most = Math.max(this.routerNames.length > 40 ? 480 : 300, innerHeight - top - 62);
    byId("story").style.setProperty("--stage", `${Math.min(most, 720)}px`);
  }

  open(phase, destination = this.scenes[phase].focus ?? this.destinations[0] ?? "nothing") {
    Object.assign(this, { phase, destination, probe: null });
    this.story = new Story(this.runs, this.scenes[phase], destination);
    this.panels.forEach((panel, index) => panel?.setTrack(this.story.tracks[index]));
    byId("phase").selectedIndex = phase;
    setOptions(byId("destination"), this.destinations, this.destinations.indexOf(destination));
    for (const rows of document.querySelectorAll("[data-scene]")) {
      rows.classList.toggle("chosen", Number(rows.dataset.scene) === phase);
    }
    byId("distances-title").textContent = `Each router's distance to ${destination}`;
    byId("sequence-title").textContent = `Messages about ${destination}`;
    const highlighted = this.routerNames.includes(this.router) ? this.router : this.busiestRouter();
    setOptions(byId("highlight"), this.routerNames, this.routerNames.indexOf(highlighted));
    byId("scrub").max = this.story.lastStep;
    byId("next-loop").disabled = !this.story.loops.length;
    this.drawMarks();
    this.drawCharts();
    this.drawFindings();
    byId("key-loads").hidden = !this.story.loaded;
    this.seek(this.story.loaded ? this.story.lastStep : 0);
  }

  /** What the probes confirmed at the end of the phase, and what was wrong then. */
  drawFindings() {
    const cards = this.runs.flatMap((run, index) => {
      if (!run) return [];
      const track = this.story.tracks[index];
      const about = (track?.recorded ? track.about() : []).map((text) => ["", text]);
      const lines = [...about, ...this.scenes[this.phase].findings[index]];
      const items = lines.map(([style, text]) => html("li", { class: style }, text));
      return html("ul", { class: classes({ card: items.length }), "aria-label": run.title }, items);
    });
    refill(byId("findings"), cards);
    byId("findings").hidden = !byId("findings").textContent;
  }

  busiestRouter() {
    const changes = new Map();
    for (const { run, changes: all } of this.story.present) {
      for (const change of all) append(changes, run.names[change.router], change);
    }
    return [...changes].sort((a, b) => b[1].length - a[1].length)[0]?.[0];
  }

  drawMarks() {
    const x = (time) => (1000 * this.story.stepAt(time)) / Math.max(1, this.story.lastStep);
    const loops = this.story.loops.map(
      ({ start, end }) => `M${x(start)} 5H${Math.max(x(end), x(start) + 3)}v5H${x(start)}Z`,
    );
    const faults = this.story.faults.map(({ time }) => `M${x(time)} 0h6v10h-6Z`);
    refill(byId("marks"), [
      svg("path", { class: "loop", d: loops.join("") }),
      svg("path", { class: "fault", d: faults.join("") }),
    ]);
  }

  drawCharts() {
    const tracks = this.story.present;
    const peers = (track) => (byId("same-axes").checked ? tracks : [track]);
    const width = this.panels.find(Boolean).element.clientWidth;
    const highlighted = this.routerNames[byId("highlight").selectedIndex];
    const makers = {
      distances: (track) => distanceChart(track, peers(track), width, highlighted),
      traffic: (track) => barChart(track, peers(track), width, "traffic", "bytes"),
      probes: (track) => barChart(track, peers(track), width, "probes", "probes"),
      sequence: (track) => sequenceChart(track, width),
    };
    this.charts = [];
    for (const [id, make] of Object.entries(makers)) {
      refill(
        byId(id),
        tracks.map((track) => this.frame(id, track.run.title, make(track))),
      );
    }
  }

  /** `chart` may be a sentence that says why there is none. */
  frame(id, title, chart) {
    const bar = html("figcaption", { class: "bar" }, titled(title));
    if (typeof chart === "string") {
      return html("figure", { class: "card" }, bar, html("p", { class: "empty" }, chart));
    }
    this.charts.push(chart);
    chart.onSeek((time) => this.seek(this.story.stepAt(time)));
    bar.append(saveButton(`${id}-${title}`, () => chart.parts ?? [chart.element]));
    return html("figure", { class: "card" }, bar, chart.element);
  }

  get step() {
    return Math.floor(this.position);
  }

  get time() {
    return this.story.instants[this.step];
  }

  seek(step) {
    this.pause();
    this.position = clamp(step, 0, this.story.lastStep);
    this.draw();
  }

  draw() {
    const clock = this.time === BEFORE ? "before" : duration(this.time);
    byId("clock").textContent = clock;
    byId("scrub").value = this.step;
    byId("scrub").setAttribute("aria-valuetext", clock);
    for (const panel of this.panels) panel?.draw(this.time, this.position, this.router, this.probe);
    for (const chart of this.charts) chart.showTime(this.time);
  }

  redraw() {
    this.drawCharts();
    this.draw();
  }

  pause() {
    cancelAnimationFrame(this.playing);
    this.playing = null;
    byId("play").textContent = "Play";
  }

  togglePlay() {
    if (this.playing !== null) return this.seek(this.step);
    if (this.step === this.story.lastStep) this.seek(0);
    byId("play").textContent = "Pause";
    const { lastStep } = this.story;
    let before;
    const advance = (now) => {
      const rate = Math.max(SLOWEST_PLAY, lastStep / PLAY_SECONDS) * Number(byId("speed").value);
      const { step } = this;
      this.position += (rate * Math.min(250, now - (before ?? now))) / 1000;
      before = now;
      if (this.position >= lastStep) return this.seek(lastStep);
      if (this.step !== step) this.draw();
      else for (const panel of this.panels) panel?.drawMessages(this.position);
      this.playing = requestAnimationFrame(advance);
    };
    this.playing = requestAnimationFrame(advance);
  }

  nextFault() {
    const step = this.story.next(
      this.story.faults.map(({ time }) => time),
      this.step,
    );
    if (step !== undefined) return this.seek(step);
    this.open((this.phase + 1) % this.scenes.length, this.destination);
    this.seek(this.story.stepAt(0));
  }

  nextLoop() {
    const starts = this.story.loops.map(({ start }) => start);
    this.seek(this.story.next(starts, this.step) ?? this.story.next(starts, -1) ?? this.step);
  }

  chooseRouter(name) {
    this.router = name === this.router ? null : name;
    this.probe = null;
    if (this.routerNames.includes(this.router))
      byId("highlight").selectedIndex = this.routerNames.indexOf(name);
    this.redraw();
  }

  chooseProbe(probe) {
    if (!probe) return this.chooseRouter(null);
    const routed = probe.run.routed(probe.destination);
    const destination = probe.run.destinations[routed];
    if (destination !== this.destination && probe.run.packed.has(routed)) {
      this.open(this.phase, destination);
    }
    Object.assign(this, { probe, router: null });
    // It may have been sent just before the loop that caught it formed.
    const { loops } = this.story.present.find((track) => track.run === probe.run);
    const loop = loops.find(
      ({ end, routers }) =>
        end > probe.time && routers.every((router) => probe.path.includes(router)),
    );
    this.seek(this.story.stepAt(Math.max(probe.time, loop?.start ?? 0)));
  }

  listen() {
    const on = (id, type, action) =>
      byId(id).addEventListener(type, (event) => action(event.target));
    on("phase", "change", (select) => this.open(select.selectedIndex));
    on("destination", "change", (select) => {
      const { time } = this;
      this.open(this.phase, this.destinations[select.selectedIndex]);
      this.seek(this.story.stepAt(time));
    });
    on("verdict", "click", (target) => {
      const rows = target.closest("[data-scene]");
      if (rows) this.open(Number(rows.dataset.scene));
    });
    on("scrub", "input", (range) => this.seek(Number(range.value)));
    on("back", "click", () => this.seek(this.step - 1));
    on("forward", "click", () => this.seek(this.step + 1));
    on("play", "click", () => this.togglePlay());
    on("next-fault", "click", () => this.nextFault());
    on("next-loop", "click", () => this.nextLoop());
    on("highlight", "change", () => this.redraw());
    on("same-axes", "change", () => this.redraw());
    addEventListener("resize", () => {
      this.fitStage();
      this.redraw();
    });
    addEventListener("keydown", (event) => this.press(event));
  }

  press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented) return;
    if (event.target.matches("select") && event.key !== "Escape") return;
    const stride = event.shiftKey ? 10 : 1;
    const action = {
      arrowleft: () => this.seek(this.step - stride),
      arrowright: () => this.seek(this.step + stride),
      0: () => this.seek(0),
      p: () => this.togglePlay(),
      f: () => this.nextFault(),
      l: () => this.nextLoop(),
      escape: () => this.chooseRouter(null),
    }[event.key.toLowerCase()];
    if (!action) return;
    event.preventDefault();
    action();
  }
}

const recorded = JSON.parse(byId("data").textContent);
const report = recorded.scenes.length && recorded.runs.some(Boolean) ? new Report(recorded) : null;
