// Breaks in words: their table, the ranking of satellites, and the tiles that count them.

const KINDS = ["repaired", "bridged", "flagged", "retracted"];
const KIND_NAMES = { repaired: "Repaired", bridged: "Bridged", flagged: "Flagged", retracted: "Repair withdrawn", undone: "Repaired, later withdrawn" };
const KIND_MEANINGS = {
  repaired: "the phase slipped, the slip was removed, and the arc goes on",
  bridged: "lock or data was lost, but the phase had not jumped, and the arc goes on",
  flagged: "a new arc begins, so the solver must find this ambiguity again",
  retracted: "later data contradicted a repair, and a new arc begins",
};
const MODE_NOTICES = { observe: "The mode is “observe”: breaks are only reported. The receiver's stream goes on unchanged, with its slips." };
const BREAK_FIELDS = ["time_s", "week", "tow_s", "seq", "first_affected_seq", "sat", "kind", "reason", "raised_by", "gap_s", "confidence", "signals"];
const MOST_RANKED = 10;

// Names the fields of breaks.py's arrays, which come in order of time. Each signal gets a kind of its own.
function readBreaks(arrays, words) {
  const repairs = new Map();
  return arrays.map((values) => {
    const one = Object.fromEntries(BREAK_FIELDS.map((name, index) => [name, values[index]]));
    one.signals = one.signals.map(([signal, estimate, fixed]) => ({ signal, estimate, fixed, kind: fixed === 0 ? "bridged" : one.kind }));
    one.id = `${one.time_s} ${one.seq} ${one.sat} ${one.signals[0]?.signal}`;
    one.tagMs = gpsMs(one.week, one.tow_s);
    one.why = words.reasons[one.reason] ?? "";
    one.noticedBy = [...new Set(one.raised_by.map((name) => words.detectors[name] ?? name))].join(", and by ");
    for (const part of one.signals) {
      const name = `${one.sat} ${part.signal}`;
      if (!repairs.has(name)) repairs.set(name, []);
      if (part.fixed !== null) repairs.get(name).push([one.seq, part]);
      else for (const [seq, repair] of repairs.get(name).splice(0)) if (one.kind === "retracted" && seq >= one.first_affected_seq) repair.kind = "undone";
    }
    return one;
  });
}

const signed = (cycles, digits = 1) => (cycles > 0 ? "+" : cycles < 0 ? "−" : "") + rounded(Math.abs(cycles), digits);
// Never rounded up to certainty.
const percent = (share) => (share > 0.9999 ? "> 99.99%" : `${(Math.floor(share * 1e4) / 100).toFixed(2)}%`);
const shownKind = (one) => (one.signals.some(({ kind }) => kind === "undone") ? "undone" : one.kind);
const largestJump = (one) => Math.max(-1, ...one.signals.map(({ estimate, fixed }) => Math.abs(fixed ?? estimate ?? NaN)).filter(Number.isFinite));

function jump({ signal, estimate, fixed }) {
  if (fixed !== null) return `${signal}\u00a0${signed(fixed)}`;
  return estimate === null ? `${signal}\u00a0unknown` : `${signal}\u00a0about\u00a0${signed(estimate, 2)}`;
}

const breakTitle = (one) => `${timeOfDay(one.tagMs)} ${one.sat}: ${KIND_NAMES[shownKind(one)].toLowerCase()}, ${one.signals.map(jump).join(", ")}`;

// `name` is a cell's class; a phone shows `label` before a cell, since it has no room for the headings.
const BREAK_COLUMNS = [
  { name: "when", title: "GPS time", order: (one) => one.time_s, cell: (one) => [button({ class: "link" }, timeOfDay(one.tagMs))] },
  { name: "sat", title: "Satellite", order: (one) => one.sat, cell: (one) => [one.sat] },
  { name: "outcome", title: "Outcome", order: shownKind, cell: (one) => [key(shownKind(one), KIND_NAMES[shownKind(one)])] },
  { name: "jump", title: "Jump (cycles)", label: "Jump in cycles", order: largestJump, cell: (one) => [one.signals.map(jump).join(", ")] },
  { name: "why", title: "Why", order: (one) => one.reason, cell: (one) => [one.why, one.noticedBy && note(`Noticed by ${one.noticedBy}.`)] },
  { name: "gap", title: "Gap", label: "Gap", order: (one) => one.gap_s, cell: (one) => [one.gap_s ? duration(one.gap_s) : "none"] },
  { name: "confidence", title: "Confidence", label: "Confidence", order: (one) => one.confidence ?? -1, cell: (one) => [one.confidence === null ? "none" : percent(one.confidence)] },
];

function breakRow(one, chosenId) {
  const cells = BREAK_COLUMNS.map(({ name, label, cell }) => html("td", { class: name, ...(label && { "data-label": label }) }, ...cell(one)));
  return html("tr", { "data-key": one.id, "data-break": one.id, "aria-current": one.id === chosenId }, ...cells);
}

function glossary() {
  const entry = (term, meaning) => html("div", {}, html("dt", {}, term), html("dd", {}, `${meaning}.`));
  return [
    ...KINDS.map((kind) => entry(key(kind, KIND_NAMES[kind]), KIND_MEANINGS[kind])),
    entry("Arc", "a stretch of one signal's phase that a solver may take for continuous"),
    entry("Gap", "the time between the published phases on either side of the break"),
    entry("Confidence", "the chance that the likeliest jump is the true one. A break can be flagged despite a high one, for the cause under “Why”"),
  ];
}

const chosenBreak = (one) => [html("strong", {}, `${breakTitle(one)}. `), `${one.why} `];

// `counts` has the breaks by kind, and `new_arcs`. `span` says over what time.
function breakTiles(counts, span) {
  const { repaired = 0, bridged = 0, flagged = 0, retracted = 0, new_arcs = 0 } = counts, noun = (number, word) => word + (number === 1 ? "" : "s");
  return [
    tile("Repaired", key("repaired", count(repaired)), `${noun(repaired, "slip")} removed ${span}`, retracted && `${counted(retracted, "repair")} withdrawn later`),
    tile("Bridged", key("bridged", count(bridged)), `${noun(bridged, "break")} with no jump ${span}`),
    tile("Flagged", key("flagged", count(flagged)), `${noun(flagged, "break")} not repaired ${span}`, `${counted(new_arcs, "new arc")}, counted by signal`),
  ];
}

// `bySatellite` has each satellite's breaks by kind. Those that cost the solver an ambiguity come first.
function worstFirst(bySatellite) {
  const rows = Object.entries(bySatellite).map(([sat, counts]) => ({ sat, counts, lost: (counts.flagged ?? 0) + (counts.retracted ?? 0), all: sum(Object.values(counts)) }));
  return rows.sort((a, b) => b.lost - a.lost || b.all - a.all || a.sat.localeCompare(b.sat));
}

function ranking(bySatellite, chosenSat) {
  const rows = worstFirst(bySatellite), most = Math.max(...rows.map(({ all }) => all));
  const lines = rows.slice(0, MOST_RANKED).map(({ sat, counts, lost, all }) => {
    let at = 0;
    const parts = [...KINDS].reverse().filter((kind) => counts[kind]).map((kind) => {
      const width = (100 * counts[kind]) / most;
      return svg("path", { class: `bar ${kind}`, d: box((at += width) - width, 0, width, 10) });
    });
    const bar = svg("svg", { viewBox: "0 0 100 10", preserveAspectRatio: "none", "aria-hidden": true }, ...parts);
    const words = html("span", { class: "note" }, `${counted(all, "break")}, ${count(lost)} flagged`);
    return button({ "data-key": sat, "data-sat": sat, "aria-pressed": sat === chosenSat }, html("strong", {}, sat), bar, words);
  });
  return [...lines, rows.length > MOST_RANKED && note(`${count(rows.length - MOST_RANKED)} more had breaks.`)];
}

const option = (value, text) => html("option", { value, "data-key": `=${value}` }, text);
const legend = (...keys) => keys.map((kind) => key(kind, { continuous: "published", pending: "withheld", new_arc: "new arc", ...KIND_NAMES }[kind].toLowerCase()));
