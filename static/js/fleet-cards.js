// One vehicle's card: its figures, calibration and findings in plain words.

import { html, terms } from "./dom.js";
import { count, day, distance, words } from "./format.js";

const TRUE_SCALE_PERCENT = 1; // a smaller difference is within the estimate's own error
const HABIT_SHARE = 0.1; // of its drives; a rarer finding is more likely the road's doing

// What somebody should look at on the vehicle itself. Other findings come and go with the road and the traffic.
const FAULTS = {
  wrong_clock: "Its clock is wrong",
  understated_sigma: "Its position is worse than it claims",
  wide_or_narrow_camera: "Its camera needs calibrating",
  blind_detector: "It misses signs",
  misfit: "Others contradict its lines",
};
const REMARKS = {
  duplicate: "It repeats another recording",
  surplus: "Not needed on a busy road",
  height_offset: "Its heights are off",
  large_shift: "Its position was far off",
  poor_fit: "Its lines fit poorly",
  lane_uncertain: "Its lane is uncertain",
  outdated: "The road has changed since",
  standing: "It stood for a long time",
  carried: "It may have been on a ferry or train",
  no_poses: "It has lines far from its track",
};

export const nameOf = ({ vehicle }) => vehicle ?? "No vehicle named";

export const hasFault = ({ findings, assessed_drives: assessed }) =>
  findings.some(({ reason, drives }) => reason in FAULTS && drives >= HABIT_SHARE * assessed);

/** The query for exactly this entry's drives. Only an admin is told the owner; the others see just their own. */
export function filterOf({ vehicle, owner }) {
  const members = Object.entries({ vehicle, owner });
  const query = new URLSearchParams(members.filter(([, value]) => value));
  const missing = members.filter(([, value]) => value === null).map(([name]) => name);
  if (missing.length) query.set("without", missing.join(","));
  return query;
}

function cameraSentence({ vehicle, calibration: { lateral_scale: scale } }) {
  if (vehicle === null) return "These drives need not share a camera, so each is judged by itself.";
  if (scale === null) return "Too few other vehicles share its roads to judge its camera.";
  const percent = Math.abs(scale - 1) * 100;
  if (percent < TRUE_SCALE_PERCENT) return "Its camera sees lanes as wide as the other vehicles do.";
  return `Its camera sees lanes ${percent.toFixed(0)} % ${scale > 1 ? "wider" : "narrower"} than the other vehicles do.`;
}

function calibration(entry) {
  const { shift_m: shift, relative_error_m: error } = entry.calibration;
  const sentences = [
    cameraSentence(entry),
    shift !== null && `Its positions had to be moved by ${distance(shift)} on average.`,
    error !== null && `Its lines then lie ${distance(error)} from the map's.`,
  ];
  return [html("h3", {}, "Calibration"), html("p", {}, sentences.filter(Boolean).join(" "))];
}

function finding({ reason, detail, drives, length_m: length, latest_drive: latest }, assessed) {
  return html(
    "li",
    { class: reason in FAULTS ? "fault" : undefined },
    html("b", {}, FAULTS[reason] ?? REMARKS[reason] ?? words(reason)),
    html("a", { href: `./#${new URLSearchParams({ drive: latest })}`, title: latest }, "latest drive"),
    html("small", {}, `In ${drives} of ${count(assessed, "drive")}, over ${distance(length)}. ${detail}`),
  );
}

function findings({ findings: all, assessed_drives: assessed, drives }) {
  const faultsFirst = [...all].sort((a, b) => (b.reason in FAULTS) - (a.reason in FAULTS));
  const items = faultsFirst.map((each) => finding(each, assessed));
  return [
    html("h3", {}, assessed < drives ? `Findings in its latest ${count(assessed, "fused drive")}` : "Findings"),
    items.length ? html("ul", {}, items) : html("p", {}, "Nothing was left out, weighted down or moved far."),
  ];
}

function verdict(entry) {
  if (!entry.assessed_drives) return html("span", { class: "badge" }, "waiting");
  return hasFault(entry) && html("span", { class: "badge failed" }, "needs a look");
}

/** `onRemove` is given only to an admin. */
export function card(entry, onRemove) {
  const owner = entry.owner === null ? "Uploaded with no token" : entry.owner && `Uploaded by ${entry.owner}`;
  const title = html("div", {}, html("h2", {}, nameOf(entry)), owner && html("p", {}, owner));
  return html(
    "article",
    { class: "card vehicle", "aria-label": nameOf(entry) },
    html("header", {}, title, verdict(entry)),
    terms("figures", {
      Drives: entry.drives.toLocaleString("en"),
      Driven: distance(entry.length_m),
      "Latest start": day(entry.last_started),
    }),
    entry.assessed_drives
      ? [...calibration(entry), ...findings(entry)]
      : html("p", {}, "Its calibration and findings come when its drives have been fused."),
    html(
      "footer",
      {},
      html("a", { class: "button", href: `./#${filterOf(entry)}` }, "Show on the map"),
      onRemove && html("button", { class: "danger", onclick: () => onRemove(entry) }, "Remove its drives"),
    ),
  );
}
