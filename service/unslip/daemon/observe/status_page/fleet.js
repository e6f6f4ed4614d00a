// All receivers at once: the table, the verdict on them, and the line about them above a single receiver.

const SHAPES = { no_data: "bad", not_sent: "bad", warning: "warning", waiting: "waiting", good: "good", finished: "finished" }; // by verdict.py's level
const FIXES = { fixed: ["good", "Fixed"], float: ["warning", "Float"], differential: ["warning", "Differential"], single: ["warning", "Single"], none: ["bad", "No position"] };

const verdictKey = ({ level, word }) => key(SHAPES[level], word);
const fixKey = ({ state }) => key(...(FIXES[state] ?? ["bad", "Not heard"]));
const receiverLink = (name) => html("a", { href: `#${new URLSearchParams({ receiver: name })}` }, name);
const isTrouble = (level) => ["bad", "warning"].includes(SHAPES[level]);

function fleetVerdict({ levels, worst }) {
  const all = sum(Object.values(levels)), troubled = sum(Object.entries(levels).map(([level, number]) => isTrouble(level) * number));
  const { level, word, detail } = worst[0]?.verdict ?? { level: "warning", word: "No receivers", detail: "This daemon has none to run." };
  if (troubled) return { level, word: `${count(troubled)} of ${count(all)} ${troubled === 1 ? "needs" : "need"} attention`, detail: "" };
  if (level === "good") return { level, word: levels.good === all ? `All ${count(all)} live` : `${count(levels.good)} live, ${count(levels.finished)} finished`, detail: "" };
  return !all || levels[level] === all ? { level, word, detail } : { level, word: `${count(levels[level])} of ${count(all)} not live yet`, detail: "" };
}

function showOthers(status, shownName) {
  const others = status.worst.filter(({ name, verdict }) => name !== shownName && isTrouble(verdict.level));
  update(
    byId("others"),
    html("a", { href: "#" }, "‹ All receivers"),
    verdictKey(fleetVerdict(status)),
    ...others.map(({ name, verdict }) => html("span", { "data-key": name }, receiverLink(name), `: ${verdict.word}`)),
  );
}

function showFleet({ first, matching, rows }) {
  const columns = [
    ["name", "Receiver", (row) => receiverLink(row.name)],
    ["state", "State", (row) => verdictKey(row.verdict)],
    ["why", "Cause", (row) => row.verdict.detail],
    ["number", "Data age", (row) => (row.data_age_s === null ? "no data" : duration(row.data_age_s))],
    ["number", "Satellites", (row) => (row.verdict.is_stale ? "–" : count(row.census.satellites))],
    ["number", "Phases withheld", (row) => (row.verdict.is_stale ? "–" : `${row.census.withheld} of ${row.census.withheld + row.census.published}`)],
    ["number", "Flagged lately", (row) => count(row.flagged)],
    rows.some((row) => row.solution) && ["number", "RTK fix", (row) => (row.solution ? fixKey(row.solution) : "–")],
  ].filter(Boolean);
  const cells = (row) => columns.map(([kind, title, cell]) => html("td", { class: kind, ...(kind === "number" && { "data-label": title }) }, cell(row)));
  update(
    byId("receivers"),
    html("thead", {}, html("tr", {}, ...columns.map(([kind, title]) => html("th", { class: kind }, title)))),
    html("tbody", {}, ...rows.map((row) => html("tr", { "data-key": row.name }, ...cells(row)))),
  );
  update(byId("fleet-shown"), rows.length ? `${count(first + 1)}–${count(first + rows.length)} of ${count(matching)}` : "None matches");
  byId("fleet-earlier").disabled = first === 0;
  byId("fleet-later").disabled = first + rows.length >= matching;
}
