// One run's card in the replay: its map, what is going on, and a router's table or a probe's path.

class Panel {
  constructor(run, actions) {
    Object.assign(this, { run, actions });
    this.map = new NetworkMap(run, actions.zoom, {
      router: (router) => actions.chooseRouter(run.names[router]),
    });
    this.status = html("span", { class: "status" });
    this.caption = html("p", { class: "caption" });
    this.probeList = html("select", {
      class: "looped",
      "aria-label": `Looped probes, ${run.title}`,
    });
    this.probeList.addEventListener("change", () =>
      actions.chooseProbe(this.probes[this.probeList.selectedIndex - 1]),
    );
    this.heading = html("h4");
    this.details = html("div");
    const close = button("✕", () => actions.chooseRouter(null), { "aria-label": "Close" });
    this.inspector = html(
      "aside",
      { class: "inspector", tabindex: 0 },
      html("div", { class: "bar" }, this.heading, close),
      this.details,
    );
    this.stage = html("div", { class: "stage" }, this.map.frame, this.inspector);
    const save = saveButton(`replay-${run.title}`, () => [this.map.element]);
    this.element = html(
      "article",
      { class: "card panel" },
      html("div", { class: "bar" }, titled(run.title), this.status, this.probeList, save),
      this.stage,
      this.caption,
    );
  }

  setTrack(track) {
    const samePhase = track && track.episode === this.track?.episode;
    this.track = track;
    if (samePhase) return;
    const { run } = this;
    this.probes = (track?.episode.looped ?? [])
      .map(([sent, number, destination, path, links, end, kind]) => ({
        run,
        kind,
        time: sent - track.origin,
        number,
        destination,
        path,
        links,
        end,
      }))
      .sort(byTime);
    const labels = this.probes.map(
      ({ kind, number, destination, time }) =>
        `${kind ?? `probe ${number}`} for ${run.destinations[destination]}, ${duration(time)}`,
    );
    setOptions(this.probeList, [plural(labels.length, "looped probe"), ...labels], 0);
    this.probeList.hidden = !labels.length;
  }

  draw(time, position, routerName, anyProbe) {
    const { track, run } = this;
    this.stage.style.visibility = track?.recorded ? "visible" : "hidden";
    if (!track?.recorded) {
      this.setStatus(
        track ? "This destination is not in the replay." : "This phase is not in the log.",
      );
      this.caption.textContent = "";
      return;
    }
    const router = run.numbers.get(routerName);
    const probe = anyProbe?.run === run ? anyProbe : null;
    this.probeList.selectedIndex = this.probes.indexOf(probe) + 1;
    this.inspector.hidden = !probe && router === undefined;
    if (probe) this.showProbe(probe);
    else if (router !== undefined) this.showTable(router, track.clock(time));
    this.map.draw({ ...track.moment(time), chosen: router, packet: probe });
    this.describe(time, this.drawMessages(position));
  }

  /** `position` is a step, with a fraction while playing. Returns the number under way. */
  drawMessages(position) {
    if (!this.track?.recorded) return 0;
    const underWay = this.track.messages.filter(
      (m) => m.firstStep <= position && position < m.lastStep && (m.from ?? m.to) !== null,
    );
    const done = (m) => (position - m.firstStep) / (m.lastStep - m.firstStep);
    const drawn = underWay.slice(0, MESSAGES_DRAWN);
    this.map.drawMessages(drawn.map((m) => ({ ...m, share: 0.33 + 0.52 * done(m) })));
    return underWay.length;
  }

  setStatus(text, bad = false) {
    this.status.textContent = this.status.title = text;
    this.status.classList.toggle("bad", bad);
  }

  describe(time, underWay) {
    const { track, run } = this;
    const loops = track.loopsAt(time).map(({ routers }) => routers);
    const parts = [loops.length ? describeLoops(loops, run.names) : "No loop seen"];
    if (track.episode.carried) parts.unshift(track.episode.carried);
    if (underWay) parts.push(`${plural(underWay, "message")} under way`);
    if (underWay && track.episode.stride > 1) parts.push(`1 in ${track.episode.stride} kept`);
    if (underWay > MESSAGES_DRAWN) parts.push(`${MESSAGES_DRAWN} drawn`);
    if (time > track.knownUntil) this.setStatus("The replay stops before this moment.", true);
    else this.setStatus(parts.join(" · "), loops.length > 0);
    const news = track.news(time);
    const when = news.time === BEFORE ? "Before the phase" : `${duration(news.time)}: `;
    refill(this.caption, [html("span", { class: "quiet" }, when), news.text]);
    this.caption.title = news.text;
  }

  showTable(router, clock) {
    const { run } = this;
    if (run.roles[router] !== "router") {
      this.heading.textContent = run.names[router];
      return refill(this.details, [html("p", {}, describeSegment(run, router))]);
    }
    const own = (destination) => run.homes(destination, clock).includes(router);
    const note = (destination) => run.note(router, destination, clock);
    const destinations = [...run.packed.keys()]
      .filter((d) => d !== router || note(d))
      .sort((a, b) => a - b);
    const entries = destinations.map((d) => [
      run.destinations[d],
      { ...run.route(router, d, clock), note: note(d), own: own(d) },
    ]);
    this.heading.textContent = `Table of ${run.names[router]}`;
    refill(this.details, [routeTable(run, entries, run.destinations[this.track.destination])]);
  }

  showProbe({ kind, number, destination, path, links, end }) {
    const { names, destinations } = this.run;
    const title = kind ? kind[0].toUpperCase() + kind.slice(1) : `Probe ${number}`;
    this.heading.textContent = `${title} for ${destinations[destination]}`;
    refill(this.details, [
      html("p", {}, `After ${plural(path.length - 1, "hop")} ${PROBE_ENDS.get(end) ?? end}.`),
      html(
        "ol",
        { start: 0 },
        path.map((router, index) => html("li", {}, names[router] + linkLabel(links[index - 1]))),
      ),
    ]);
  }
}
