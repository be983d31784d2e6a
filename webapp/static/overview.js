// The two maps around the viewer's strip: the whole recording, and the nearest minute or so.
import { beatColor, begin, color, episodeColor, isBlind, shade, stroke, text } from "./strip.js";

const LEFT = 26, CONTEXT_SCREENS = 4;

export function overviewTime(canvas, paper, x) {
  return paper.start_s + (paper.end_s - paper.start_s) * (x - LEFT) / (canvas.clientWidth - LEFT);
}

export function drawOverview(canvas, strip, overview) {
  const { pen, width, height } = begin(canvas), { start_s, end_s } = strip.paper;
  const x = (time) => LEFT + (width - LEFT) * Math.max(0, Math.min(1, (time - start_s) / (end_s - start_s)));
  const floor = height - 31, { rows, step_s, spans } = overview;
  const rates = rows.flatMap((row) => row.slice(1, 4)).filter(Boolean);
  const low = 10 * Math.floor(Math.min(50, ...rates) / 10), high = 10 * Math.ceil(Math.max(100, ...rates) / 10);
  const y = (bpm) => 7 + (floor - 9) * (1 - (bpm - low) / (high - low));
  shade(pen, color("page"), 1, LEFT, 0, width - LEFT, height - 15);
  for (const [kind, found] of Object.entries(spans)) {
    const episode = { kind, urgent: ["vf", "vt", "pause"].includes(kind) };
    for (const [from, to] of found) {
      shade(pen, episodeColor(episode), isBlind(episode) ? 0.25 : 1, x(from), 0, Math.max(x(to) - x(from), 1.5), isBlind(episode) ? floor : episode.urgent ? 9 : 4);
    }
  }
  const most = Math.max(1, ...rows.flatMap((row) => row.slice(4)));
  for (const [time, lowest, , highest, s, v] of rows) {
    const wide = x(time + step_s) - x(time);
    if (lowest) shade(pen, color("brand"), 0.18, x(time), y(highest), wide, y(lowest) - y(highest));
    if (s) shade(pen, beatColor("S"), 0.35 + 0.65 * s / most, x(time), floor + 1, Math.max(wide, 1), 6);
    if (v) shade(pen, beatColor("V"), 0.35 + 0.65 * v / most, x(time), floor + 9, Math.max(wide, 1), 6);
  }
  stroke(pen, color("brand"), 1.2, () => rows.forEach(([time, , mean], i) => {
    const joined = rows[i - 1]?.[2] && time - rows[i - 1][0] < 1.5 * step_s;
    if (mean) pen[joined ? "lineTo" : "moveTo"](x(time + step_s / 2), y(mean));
  }));
  text(pen, high, LEFT - 4, 12, color("muted"), "right");
  text(pen, low, LEFT - 4, floor - 4, color("muted"), "right");
  text(pen, "S", LEFT - 13, floor + 8, beatColor("S"), "right");
  text(pen, "V", LEFT - 4, floor + 16, beatColor("V"), "right");
  const ticks = Math.max(1, Math.floor(width / 170)), dated = end_s - start_s > 12 * 3600;
  for (let i = 0; i <= ticks; i++) {
    const time = start_s + (end_s - start_s) * i / ticks, words = strip.clock(time, dated);
    text(pen, dated ? words.slice(0, -3) : words, x(time), height - 2, color("muted"), i ? (i < ticks ? "center" : "right") : "left");
  }
  const left = x(strip.start), wide = Math.max(x(strip.start + strip.span) - left, 2);
  stroke(pen, color("ink"), 1.2, () => pen.rect(Math.min(left, width - 3), 0.6, wide, height - 16));
}

export function contextTime(canvas, strip, x) {
  return strip.middle + CONTEXT_SCREENS * strip.span * (x / canvas.clientWidth - 0.5);
}

export function drawContext(canvas, strip) {
  const { pen, width, height } = begin(canvas), span = CONTEXT_SCREENS * strip.span;
  const from = strip.middle - span / 2, x = (time) => width * (time - from) / span;
  const lead = strip.leads.includes(strip.paper.lead) ? strip.paper.lead : strip.leads[0];
  shade(pen, color("page"), 1, 0, 0, width, height);
  shade(pen, color("brand"), 0.12, x(strip.start), 0, width / CONTEXT_SCREENS, height);
  for (const episode of strip.data?.episodes ?? []) {
    const blind = isBlind(episode);
    shade(pen, episodeColor(episode), blind ? 0.2 : 1, x(episode.start_s), 0, x(episode.end_s) - x(episode.start_s), blind ? height : 2);
  }
  stroke(pen, color("beat-N"), 0.8, () => strip.plot(pen, lead, from, from + span, x, (mv) => height / 2 - 1.3 * strip.gain * mv));
  for (const beat of strip.data?.beats ?? []) {
    if (beat.label !== "N") shade(pen, beatColor(beat.label), 1, x(beat.time) - 2, height - 5, 4, 5);
  }
}
