// One protocol's recording: the state of its network at any time, in microseconds of its clock.

const ROUTE = 0;
const LOOP = 3;
const NOTE = 4;
const FIELDS = ["hops", "cost", "active", null, null, "weights", "via", "links"]; // by kind of change
const NO_ROUTE = { hops: [], cost: null, active: 0 };

class Run {
  constructor(data) {
    Object.assign(this, data);
    this.numbers = new Map(this.names.map((name, number) => [name, number]));
    this.packed = new Map(data.histories);
    this.unpacked = new Map();
    this.linkStates = new Map();
    this.lives = new Map();
    const atFirst = data.links.map((row) => [-Infinity, ...row]);
    for (const [time, ...row] of [...atFirst, ...data.linkChanges]) {
      append(this.linkStates, linkKey(row), { time, ...linkValues(row) });
    }
    this.announcements = new Map();
    for (const [time, destination, router, origin] of data.origins) {
      const before = this.announcements.get(destination)?.findLast((a) => a.router === router);
      if (before?.origin !== origin)
        append(this.announcements, destination, { time, router, origin });
    }
    for (const [time, router, state] of data.lifeChanges) {
      append(this.lives, router, { time, state });
    }
  }

  name(router) {
    return router === null ? "controller" : this.names[router];
  }

  get routers() {
    return [...this.roles.keys()].filter((node) => this.roles[node] === "router");
  }

  /** Who announces a prefix at that time, each with the kind of its announcement. */
  announcers(destination, time) {
    const known = (this.announcements.get(destination) ?? []).filter((a) => a.time <= time);
    return [...new Map(known.map((a) => [a.router, a.origin]))].filter(([, origin]) => origin);
  }

  /** The nodes at which a destination lies. */
  homes(destination, time) {
    if (destination < this.names.length) return [destination];
    return this.announcers(destination, time).map(([router]) => router);
  }

  /** The destination whose routes serve this one: for a host on a LAN, that LAN. */
  routed(destination) {
    if (this.roles[destination] !== "host" || this.prefixes[destination]) return destination;
    return this.links.find(([from]) => from === destination)[1];
  }

  link(direction, time) {
    return latest(this.linkStates.get(linkKey(direction)), time);
  }

  life(router, time) {
    return latest(this.lives.get(router), time)?.state ?? "up";
  }

  route(router, destination, time) {
    return latest(this.history(destination).states.get(router), time) ?? NO_ROUTE;
  }

  /** What the protocol last noted of its state. A router that fails forgets it. */
  note(router, destination, time) {
    const note = latest(this.history(destination).notes.get(router), time);
    const failures = (this.lives.get(router) ?? []).filter((life) => life.state === "down");
    return note && !(latest(failures, time)?.time > note.time) ? note.text : "";
  }

  /** Each router's successive states for a destination, and the destination's loops. */
  history(destination) {
    if (!this.unpacked.has(destination)) {
      this.unpacked.set(destination, unpack(this.packed.get(destination) ?? []));
    }
    return this.unpacked.get(destination);
  }

  describe(route) {
    return describeRoute(route, this.names);
  }
}

function unpack(flat) {
  const states = new Map();
  const notes = new Map();
  const loops = new Map();
  let time = 0;
  for (let index = 0; index < flat.length; index += 4) {
    time += flat[index];
    const [router, kind, value] = flat.slice(index + 1, index + 4);
    if (kind === NOTE) {
      append(notes, router, { time, text: value });
      continue;
    }
    if (kind === LOOP) {
      // A loop that outlasts a phase is logged again, and the later line is the whole of it.
      const [end, ended, routers] = value;
      const key = `${time} ${[...routers].sort()}`;
      loops.set(key, { start: time, end, ended, routers });
      continue;
    }
    const before = states.get(router)?.at(-1) ?? NO_ROUTE;
    // New next hops are followed by their links only if one of them has a number.
    const change = kind === ROUTE ? { hops: value, links: null } : { [FIELDS[kind]]: value };
    if (before.time === time) Object.assign(before, change);
    else append(states, router, { ...before, time, ...change });
  }
  return { states, notes, loops: [...loops.values()] };
}
