// Shared by the pages that are one file: their packed data, and plotly in our look.

const MARGIN = { l: 46, r: 8, t: 6, b: 26 };
const PLOT_CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const axis = (more) => ({ ticks: "", gridcolor: colour("line"), zerolinecolor: colour("line"), fixedrange: true, ...more });

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

function plot(id, traces, layout) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") };
  const look = {
    font,
    width: byId(id).clientWidth,
    margin: MARGIN,
    showlegend: false,
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("muted"), font: { ...font, size: 12, color: colour("text") } },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must still scroll the page
  };
  return Plotly.react(id, traces, { ...look, ...layout }, PLOT_CONFIG);
}

// Plotly takes a number on a date axis for the browser's local time, so times go to it, and come back, as text.
const stamp = (ms) => new Date(ms).toISOString().slice(0, -1);
const unstamp = (text) => Date.parse(`${text.replace(" ", "T")}${text.length > 10 ? "" : "T00:00"}Z`);

function timeAxis([fromMs, toMs], more) {
  const spanS = (toMs - fromMs) / 1000;
  const tickformat = spanS < 12 ? "%H:%M:%S.%1f" : spanS < 900 ? "%H:%M:%S" : "%H:%M";
  const nticks = Math.max(4, Math.floor(byId("timeline").clientWidth / 110));
  return axis({ type: "date", range: [stamp(fromMs), stamp(toMs)], fixedrange: false, tickformat, nticks, tickangle: 0, hoverformat: "%H:%M:%S.%1f", ...more });
}
