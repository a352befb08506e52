// A route in words, and a router's table. A route has `hops`, `cost`, `active` and perhaps `weights`.
// `via` and `links`, if present, have for each hop the node that it leads to, and the link's number.

const PROBE_ENDS = new Map([
  ["delivered", "it arrived in the end"],
  ["ttl expired", "its TTL ran out"],
  ["no route", "it met a router with no route"],
  ["lost on link", "it was lost on a link"],
]);

/** What follows the names of two nodes, to tell which of their parallel links is meant. */
const linkLabel = (link) => (link ? ` #${link}` : "");

function describeRoute(route, names) {
  const hops = route.hops.map((hop, i) => names[hop] + linkLabel(route.links?.[i])).join(", ");
  const active = route.active ? ", active" : "";
  if (route.cost === null) return (hops ? `via ${hops}` : "no route") + active;
  return (hops ? `${route.cost} via ${hops}` : `${route.cost}, no next hop`) + active;
}

/** A router that forwards but reports no distance, as real daemons do, gets a question mark. */
function costLabel(route, digits = 15) {
  if (route.cost !== null) return rounded(route.cost, digits);
  return route.hops.length ? "?" : "∞";
}

function weightLabel(weight) {
  return `(${weight.map((value) => (value === null ? "∞" : rounded(value, 4))).join(", ")})`;
}

function describeAnnouncers(prefix, announcers, names) {
  const who = announcers.map(([router, origin]) => `${names[router]} (${origin})`);
  return `${prefix} is announced by ${who.join(", ") || "nobody"}`;
}

/** A LAN, or a host. */
function describeSegment({ names, links, prefixes, gateways, roles }, node) {
  const members = links.filter(([from]) => from === node).map(([, to]) => names[to]);
  if (roles[node] === "lan")
    return `${names[node]} is ${prefixes[node]}, with ${members.join(", ")}.`;
  const place = prefixes[node] ? `in ${prefixes[node]}` : `on ${members[0]}`;
  return `${names[node]} is a host ${place}, with a default route through ${names[gateways[node]]}.`;
}

function describeLoops(loops, names) {
  const words = loops.map((loop) => loop.map((r) => names[r]).join(loop.length > 2 ? ", " : " ⇄ "));
  return `⟳ Loop: ${words.join("; ")}`;
}

/** `entries` has each destination's name with its route. */
function routeTable({ names, roles, criteria }, entries, chosen) {
  const noted = entries.some(([, route]) => route.note);
  const rows = entries.map(([destination, route]) => {
    const hops = route.hops.map((hop, index) => {
      const via = route.via?.[index] ?? hop;
      if (roles[hop] !== "router") return "attached";
      return names[hop] + (via === hop ? linkLabel(route.links?.[index]) : ` on ${names[via]}`);
    });
    const weights = route.weights?.map((weight) => html("div", {}, weightLabel(weight))) ?? [];
    return html(
      "tr",
      { class: classes({ chosen: destination === chosen }) },
      html("th", {}, destination),
      html("td", {}, weights.length ? weights : route.own ? "–" : costLabel(route)),
      html(
        "td",
        {},
        hops.join(", ") || (route.own ? "its own" : "–"),
        route.active ? " (active)" : "",
      ),
      noted ? [html("td", {}, route.note ?? "")] : [],
    );
  });
  const cost = criteria ? `(${criteria.join(", ")})` : "Cost";
  const columns = ["To", cost, "Next hops", ...(noted ? ["Note"] : [])];
  const headings = columns.map((text) => html("th", {}, text));
  return html("table", {}, html("thead", {}, html("tr", {}, headings)), html("tbody", {}, rows));
}
