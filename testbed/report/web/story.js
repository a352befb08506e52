// What happens to one destination in one phase. Times count from the phase's first fault,
// which lines up runs whose clocks differ.

const BEFORE = -1;
// The log says when a frame was sent, not when it came: it is drawn for at least this long.
const SHORTEST_FLIGHT = { simulated: 100, real: 1000 };

/** One run's part of the story. */
class Track {
  constructor(run, episode, destinationName) {
    Object.assign(this, { run, episode, origin: episode.origin });
    // The phase's very end is left out, as the next one's fault may have the same time.
    this.length = Math.max(0, episode.end - episode.origin - 1);
    this.knownUntil = run.fullAt === null ? Infinity : run.fullAt - this.origin;
    this.destination = run.destinations.indexOf(destinationName);
    this.recorded = run.packed.has(this.destination);
    const history = run.history(this.destination);
    const inPhase = ({ time }) => time >= 0 && time <= this.length;
    this.changes = [...history.states]
      .flatMap(([router, states]) =>
        states.map((state) => ({ ...state, router, time: state.time - this.origin })),
      )
      .filter(inPhase)
      .sort(byTime);
    this.loops = history.loops
      .map((loop) => ({ ...loop, start: loop.start - this.origin, end: loop.end - this.origin }))
      .filter((loop) => loop.end >= 0 && loop.start <= this.length);
    this.faults = episode.faults.map(([time, text]) => ({ time: time - this.origin, text }));
    this.steps = episode.steps.map(([time, router, text]) => ({
      time: time - this.origin,
      router,
      text,
    }));
    this.messages = episode.messages.flatMap((fields) => this.message(...fields)).sort(byTime);
  }

  /** A list of one, or of none if the message is only about other destinations. */
  message(sent, from, to, link, type, entries, ends) {
    const relevant = entries?.filter(([about]) => about === null || about === this.destination);
    if (relevant?.length === 0) return [];
    const time = sent - this.origin;
    const delay = Math.round((this.run.link([from, to, link], sent)?.delay ?? 0) * 1000);
    const flight = Math.max(delay, SHORTEST_FLIGHT[this.run.simulated ? "simulated" : "real"]);
    const fates = ends?.map(([at, handled]) => ({ time: at - this.origin, handled }));
    const arrival = fates ? (fates.at(-1)?.time ?? this.length) : time + flight;
    const text = relevant ? relevant.map(([, entry]) => entry).join(" ") : type;
    return [{ time, arrival, from, to, link, text, fates, specific: Boolean(relevant) }];
  }

  /** The run's own clock. It stops with the phase, though another run's may be longer. */
  clock(time) {
    return this.origin + Math.min(time, this.length, this.knownUntil);
  }

  loopsAt(time) {
    const at = this.clock(time) - this.origin;
    return this.loops.filter(
      ({ start, end, ended }) =>
        start <= at && (at < end || (at === end && (!ended || start === end))),
    );
  }

  /** What the map draws. */
  moment(time) {
    const { run, episode } = this;
    const clock = this.clock(time);
    // Loads are the means of the phase's measurement, so they do not belong before it.
    const loads = time === BEFORE ? [] : episode.loads;
    const changes = countUpTo(run.linkChanges, clock, ([at]) => at);
    return {
      routes: run.names.map((_, router) => run.route(router, this.destination, clock)),
      homes: run.homes(this.destination, clock),
      loops: this.loopsAt(time).map(({ routers }) => routers),
      life: (router) => run.life(router, clock),
      link: (direction) => run.link(direction, clock),
      linksKey: `${changes} ${loads.length && episode.start}`,
      loads,
    };
  }

  /** For a destination that is no router: what it is, and who announces it when. */
  about() {
    const { run, destination, episode } = this;
    const name = run.destinations[destination];
    if (run.prefixes[destination]) return [describeSegment(run, destination)];
    const all = run.announcements.get(destination) ?? [];
    const lines = all
      .filter(({ time }) => time >= episode.start && time < episode.end && time > 0)
      .map(({ time, router, origin }) => {
        const deed = origin ? `announces ${name} (${origin})` : `withdraws ${name}`;
        return `${duration(time - this.origin)}: ${run.names[router]} ${deed}.`;
      });
    if (destination < run.names.length) return [];
    const before = run.announcers(destination, Math.max(0, episode.start - 1));
    return [`When the phase begins, ${describeAnnouncers(name, before, run.names)}.`, ...lines];
  }

  instants() {
    // Where contents are unknown, most messages are about other destinations, and make no step.
    const messages = this.messages.filter((message) => message.specific);
    const times = [this.changes, this.faults, this.steps, messages].flat().map(({ time }) => time);
    const handled = messages.flatMap(({ fates }) => fates ?? []).map(({ time }) => time);
    const last = largest([...times, ...messages.map(({ arrival }) => arrival)]);
    const loops = this.loops.flatMap(({ start, end }) => [start, end]);
    return [...times, ...handled, ...loops, last].filter((t) => t >= 0 && t <= this.length);
  }

  /** In words, what last happened at or before a time. */
  news(time) {
    const name = (router) => this.run.name(router);
    const sources = [
      [this.faults, (fault) => fault.text],
      [this.steps, ({ router, text }) => (router === null ? text : `${name(router)} ${text}`)],
      [this.changes, (c) => `${name(c.router)}: ${this.run.describe(c)}`],
      [this.messages, (m) => `${name(m.from)} → ${name(m.to)}${linkLabel(m.link)} ${m.text}`],
    ];
    const at = largest(
      sources.map(([items]) => latest(items, time)?.time ?? BEFORE),
      BEFORE,
    );
    const lines = sources.flatMap(([items, wording]) =>
      items
        .slice(countUpTo(items, at - 1), countUpTo(items, at))
        .slice(0, 12)
        .map(wording),
    );
    return { time: at, text: lines.join(" · ") };
  }
}

const byTime = (a, b) => a.time - b.time;

/** The tracks side by side. A step is an instant at which something happens in one of them. */
class Story {
  constructor(runs, scene, destinationName) {
    this.tracks = runs.map(
      (run, index) =>
        run && scene.episodes[index] && new Track(run, scene.episodes[index], destinationName),
    );
    this.present = this.tracks.filter(Boolean);
    const instants = new Set([BEFORE, 0, ...this.present.flatMap((track) => track.instants())]);
    this.instants = [...instants].sort((a, b) => a - b);
    this.lastStep = this.instants.length - 1;
    this.loops = this.present.flatMap((track) => track.loops);
    this.loaded = this.present.some((track) => track.episode.loads.length);
    this.faults = this.present.flatMap((track) => track.faults);
    for (const message of this.present.flatMap((track) => track.messages)) {
      message.firstStep = this.stepAt(message.time - 1) + 1;
      message.lastStep = this.stepAt(message.arrival - 1) + 1;
    }
  }

  stepAt(time) {
    return Math.max(0, countUpTo(this.instants, time, (instant) => instant) - 1);
  }

  /** The first step after `step` at one of these times, if any. */
  next(times, step) {
    const later = times.map((time) => this.stepAt(time)).filter((other) => other > step);
    return later.length ? later.reduce((a, b) => Math.min(a, b)) : undefined;
  }

  /** A step that shows the longest loop, or else the routes that carried traffic, or the first fault. */
  mostTelling() {
    const longest = largest(this.loops.map(({ start, end }) => end - start));
    const loop = this.loops.find(({ start, end }) => end - start === longest);
    if (!loop && this.loaded) return this.lastStep;
    return this.stepAt(loop ? Math.max(0, loop.start) : 0);
  }
}
