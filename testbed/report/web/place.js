// Where routers and their names go in a picture of a given size.

// To fill its panel, a map may be this much wider or taller than true.
const MAX_STRETCH = { geographic: 1.5, other: 3 };
const LINE = 13; // pixels
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];

function placeRouters({ positions, geographic }, width, height, margin, gap) {
  const stretch = MAX_STRETCH[geographic ? "geographic" : "other"];
  const [xs, ys] = [0, 1].map((axis) => {
    const values = positions.map((position) => position[axis]);
    const [low, high] = [
      -largest(
        values.map((v) => -v),
        -Infinity,
      ),
      largest(values, -Infinity),
    ];
    return { middle: (low + high) / 2, extent: high - low };
  });
  const fitX = (width - 2 * margin.x) / (xs.extent || 1e-9);
  const fitY = (height - 2 * margin.y) / (ys.extent || 1e-9);
  const points = positions.map(([x, y]) => ({
    x: width / 2 + (x - xs.middle) * Math.min(fitX, fitY * stretch),
    y: height / 2 - (y - ys.middle) * Math.min(fitY, fitX * stretch),
  }));
  const rounds = clamp(Math.floor(4e6 / points.length ** 2), 0, 60);
  for (let round = 0; round < rounds && pushApart(points, gap); round++) {
    for (const point of points) {
      point.x = clamp(point.x, margin.x, width - margin.x);
      point.y = clamp(point.y, margin.y, height - margin.y);
    }
  }
  return points;
}

/** Routers of one city would hide each other and their link. Returns whether any moved. */
function pushApart(points, gap) {
  let moved = false;
  points.forEach((a, index) => {
    for (let other = 0; other < index; other++) {
      const b = points[other];
      const distance = Math.hypot(a.x - b.x, a.y - b.y);
      if (distance > gap - 0.5) continue;
      const angle = distance ? Math.atan2(a.y - b.y, a.x - b.x) : index;
      const push = (gap - distance) / 2;
      const [dx, dy] = [Math.cos(angle) * push, Math.sin(angle) * push];
      [a.x, a.y, b.x, b.y] = [a.x + dx, a.y + dy, b.x - dx, b.y - dy];
      moved = true;
    }
  });
  return moved;
}

/** For each name, the offset from its router at which it and its `more` lines cover least. */
function placeNames(names, more, map) {
  const { points, network, radius, width, height } = map;
  const obstacles = network.links.flatMap((direction) =>
    [0, 0.1, 0.2, 0.3, 0.4, 0.5].map((share) => ({
      ...map.point(direction, share),
      reach: share ? 4 : radius,
    })),
  );
  const extra = (more * LINE) / 2;
  return names.map((name, router) => {
    const [half, tall] = [Math.max(name.length * 3.7, more ? 28 : 0), 7 + extra];
    const here = points[router];
    const near = obstacles.filter(
      (o) => Math.abs(o.x - here.x) < 170 && Math.abs(o.y - here.y) < 99,
    );
    const candidates = SIDES.map(([sideX, sideY]) => {
      const away = sideX && sideY ? radius * 0.7 : radius;
      const offset = { x: sideX * (away + 7 + half), y: sideY * (away + 12) };
      const [x, y] = [here.x + offset.x, here.y + offset.y + (sideY < 0 ? -extra : extra)];
      const outside = x < half || x > width - half || y < tall || y > height - tall;
      const covered = near.filter(
        (o) => Math.abs(o.x - x) < half + o.reach && Math.abs(o.y - y) < tall + o.reach,
      );
      return { offset, x, y, penalty: covered.reduce((sum, o) => sum + o.reach, outside * 999) };
    });
    const best = candidates.reduce((a, b) => (b.penalty < a.penalty ? b : a));
    const taken = (share) => ({ x: best.x + share * half, y: best.y, reach: 1 + tall });
    obstacles.push(...[-0.7, 0, 0.7].map(taken));
    return best.offset;
  });
}

/** The point `share` of the way from a to b, and `aside` pixels to the right of that line. */
function between(a, b, share, aside = 0) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const scale = aside / (Math.hypot(dx, dy) || 1);
  return { x: a.x + dx * share - dy * scale, y: a.y + dy * share + dx * scale };
}
