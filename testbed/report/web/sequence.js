// The message sequence chart. Rows are in order of time, but not to scale.

const SEQUENCE = { routers: 16, rows: 300, row: 24, left: 78, lane: 46 };
const LETTER = 5.4; // pixels, on average

const onLink = (link) => (link ? ` on${linkLabel(link)}` : "");

function sequenceChart(track, width) {
  if (!track.recorded) return "This destination is not in the replay.";
  if (track.run.routers.length > SEQUENCE.routers) {
    return `Drawn for networks of up to ${SEQUENCE.routers} routers.`;
  }
  return new Sequence(track, width);
}

/** Within one instant the sort keeps this order: causes, then effects. */
function sequenceRows({ run, faults, steps, changes, loops, messages, length }) {
  const names = (loop) => loop.routers.map((router) => run.names[router]).join(", ");
  return [
    ...faults.map(({ time, text }) => ({ time, text, style: "band" })),
    ...steps.map((step) => ({ ...step, style: step.router === null ? "band" : "box step" })),
    ...messages.flatMap((message) =>
      (message.fates ?? []).map((fate) => ({ ...fate, of: message })),
    ),
    ...changes.map((change) => ({
      ...change,
      text: run.describe(change),
      style: change.active ? "box active" : "box",
    })),
    ...loops
      .filter(({ start, end, ended }) => ended && start < end && end <= length)
      .map((loop) => ({ time: loop.end, text: `loop ends: ${names(loop)}`, style: "band" })),
    ...loops.map((loop) => ({
      time: Math.max(0, loop.start),
      text: `⟳ loop: ${names(loop)}`,
      style: "band loop",
    })),
    ...messages.map((message) => ({ time: message.time, message })),
  ].sort(byTime);
}

class Sequence {
  constructor(track, available) {
    const all = sequenceRows(track);
    this.run = track.run;
    this.rows = all.slice(0, SEQUENCE.rows);
    const multicast = track.messages
      .map(({ to }) => to)
      .filter((to) => this.run.roles[to] === "lan");
    this.lanes = [...this.run.routers, ...new Set(multicast)];
    if (track.messages.some(({ from, to }) => from === null || to === null)) this.lanes.push(null);
    this.width = Math.max(available - 16, SEQUENCE.left + this.lanes.length * SEQUENCE.lane);
    this.lane = (this.width - SEQUENCE.left - 12) / this.lanes.length;
    const cut = all.length > this.rows.length;
    const height = (this.rows.length + (cut ? 1.5 : 0.5)) * SEQUENCE.row;
    const heads = svg(
      "svg",
      { class: "plot heads", width: this.width, height: 34 },
      this.lanes.map((router, index) => {
        // Narrow lanes take turns between two lines.
        const narrow = this.lane < 80;
        const name = shortened(track.run.name(router), Math.floor(this.lane / (narrow ? 4.2 : 7)));
        return svg(
          "text",
          { class: "head", x: this.x(router), y: narrow && index % 2 ? 10 : 24 },
          name,
        );
      }),
    );
    this.now = svg("rect", { class: "now", width: this.width, height: 0 });
    this.body = svg(
      "svg",
      { class: "plot", width: this.width, height, role: "img" },
      svg("title", {}, "Message sequence chart"),
      this.lanes.map((router) =>
        svg("path", { class: "lifeline", d: `M${this.x(router)} 0V${height}` }),
      ),
      this.rows.map((row, index) => [this.drawTime(row, index), this.drawRow(row, index)]),
      cut
        ? this.drawBand(
            `The first ${SEQUENCE.rows} of ${count(all.length)} rows`,
            "band",
            SEQUENCE.rows,
          )
        : [],
      this.now,
    );
    this.parts = [heads, this.body];
    this.element = html("div", { class: "scroll", tabindex: 0 }, this.parts);
  }

  x(router) {
    return SEQUENCE.left + (this.lanes.indexOf(router) + 0.5) * this.lane;
  }

  y(index) {
    return (index + 0.6) * SEQUENCE.row;
  }

  drawTime({ time }, index) {
    if (time === this.rows[index - 1]?.time) return [];
    return svg(
      "text",
      { class: "tick end", x: SEQUENCE.left - 8, y: this.y(index) },
      duration(time),
    );
  }

  drawRow(row, index) {
    if (row.message) return this.drawMessage(row.message, index);
    if (row.of) return this.drawFate(row, index);
    if (row.style.startsWith("band")) return this.drawBand(row.text, row.style, index);
    return this.drawBox(row.text, row.style, row.router, index);
  }

  drawMessage({ from, to, link, text, fates }, index) {
    const [start, y] = [this.x(from), this.y(index) + 4];
    const toward = Math.sign(this.x(to) - start);
    // A held message sets off here, and its arrow lands in the row where it is handled.
    const end = fates ? start + toward * this.lane * 0.4 : this.x(to);
    const d = fates ? `M${start} ${y}H${end}` : arrowPath({ x: start, y }, { x: end, y }, 7);
    // The label may overhang its arrow, but neither the times nor the chart's edge.
    const note = onLink(link) + (fates ? ", held" : "");
    const fitting = Math.floor((this.width - SEQUENCE.left) / LETTER) - note.length;
    const words = shortened(text, Math.min(40, fitting)) + note;
    const length = words.length * LETTER;
    const x = clamp(
      toward < 0 ? start - 6 - length : start + 6,
      SEQUENCE.left,
      this.width - length,
    );
    const label = { class: "label", x, y: y - 8 };
    return svg(
      "g",
      { class: "sent" },
      svg("path", { class: "arrow", d }),
      svg("text", label, words),
    );
  }

  drawFate({ of: message, handled }, index) {
    const [start, target] = [this.x(message.from), this.x(message.to)];
    const toward = Math.sign(target - start);
    const sentIn = this.rows.findIndex((row) => row.message === message);
    const from = { x: start + toward * this.lane * 0.4, y: this.y(sentIn) + 4 };
    const to = { x: target, y: this.y(index) };
    const what = shortened(message.text, 24) + onLink(message.link);
    const words = `${handled ? "handles" : "✕ loses"} ${what}`;
    const half = this.boxWidth(words) / 2;
    const d = arrowPath(
      from,
      { x: target - toward * Math.min(half, this.lane * 0.4), y: to.y - 9 },
      7,
    );
    return svg(
      "g",
      { class: "fate" },
      svg("path", { class: classes({ arrow: true, unhandled: !handled }), d }),
      this.drawBox(words, "box step", message.to, index),
    );
  }

  boxWidth(text) {
    return text.length * 5.8 + 12;
  }

  drawBox(words, style, router, index) {
    // A box may cover several narrow lanes, and then says whose it is.
    const owner = this.lane < 80 ? `${shortened(this.run.name(router), 12)}: ` : "";
    const text =
      owner +
      shortened(
        words,
        Math.min(44, Math.floor((this.width - SEQUENCE.left) / 6) - 2 - owner.length),
      );
    const width = this.boxWidth(text);
    const x = clamp(this.x(router), SEQUENCE.left + width / 2, this.width - width / 2 - 1);
    return this.drawLabelled(text, style, x, width, index, svg("title", {}, words));
  }

  drawBand(text, style, index) {
    const width = this.width - SEQUENCE.left;
    const fitted = shortened(text, Math.floor(width / 7));
    return this.drawLabelled(fitted, style, SEQUENCE.left + width / 2, width, index);
  }

  drawLabelled(text, style, x, width, index, ...more) {
    const y = this.y(index);
    return svg(
      "g",
      { class: style },
      more,
      svg("rect", { x: x - width / 2, y: y - 9, width, height: 18, rx: 4 }),
      svg("text", { x, y }, text),
    );
  }

  onSeek(seek) {
    this.body.addEventListener("click", (event) => {
      const y = event.clientY - this.body.getBoundingClientRect().top;
      const row = this.rows[Math.floor(y / SEQUENCE.row)];
      if (row) seek(row.time);
    });
  }

  showTime(time) {
    const [first, end] = [countUpTo(this.rows, time - 1), countUpTo(this.rows, time)];
    const y = this.y(first) - SEQUENCE.row / 2;
    setAttributes(this.now, { y, height: (end - first) * SEQUENCE.row });
  }
}
