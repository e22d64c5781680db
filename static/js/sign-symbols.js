// How signs are drawn. A sign's type is free text: common names get their face, and all others a blue plate.

import { colourVariables } from "./colours.js";
import { svg } from "./dom.js";
import { words } from "./format.js";

const POST_FROM_PX_PER_M = 0.25; // further out, signs would hide the roads
const FACE_FROM_PX_PER_M = 1;
const LABEL_FROM_PX_PER_M = 8;
const LABEL_LETTERS = 28;
const RED = "#e5383b";
const BLUE = "#2570e8";
const WHITE = "#fff";
const BLACK = "#111827";
const YELLOW = "#ffd34e";

const shape = (d, fill, stroke, width = 1.5) =>
  svg("path", { d, fill, stroke, "stroke-width": width, "stroke-linejoin": "round" });
const disc = (fill, stroke, width) => svg("circle", { r: 9.5, fill, stroke, "stroke-width": width });
const text = (content, fill, size) => svg("text", { y: size * 0.36, fill, "font-size": size }, content);
const plate = () =>
  svg("rect", { x: -9, y: -9, width: 18, height: 18, rx: 3.5, fill: BLUE, stroke: WHITE, "stroke-width": 1.2 });

const FACES = [
  [
    /^(?:speed.?limit|max.?speed)\D?(\d{1,3})\D?(?:mph|kmh)?$/i,
    ([, limit]) => [disc(WHITE, RED, 3), text(limit, BLACK, limit.length > 2 ? 7.5 : 9.5)],
  ],
  [/^(give.?way|yield)$/i, () => [shape("M-10-7H10L0 10Z", WHITE, RED, 3)]],
  [/^stop$/i, () => [shape("M-4-10H4L10-4V4L4 10H-4L-10 4V-4Z", RED, WHITE, 1), text("STOP", WHITE, 6)]],
  [/^priority.?road$/i, () => [shape("M0-10 10 0 0 10-10 0Z", YELLOW, WHITE, 2.5)]],
  [/^no.?entry$/i, () => [disc(RED, WHITE, 1), shape("M-6 0H6", "none", WHITE, 3.5)]],
  [
    /^no.?overtaking$/i,
    () => [disc(WHITE, RED, 3), shape("M-5-2h4v4h-4Z", RED, RED, 0.8), shape("M1-2h4v4h-4Z", BLACK, BLACK, 0.8)],
  ],
  [
    /^(pedestrian.?)?crossing$/i,
    () => [plate(), shape("M0-6 6 5H-6Z", WHITE, WHITE, 0.5), shape("M-3.5 3h7", "none", BLACK, 1.5)],
  ],
  [/^direction$/i, () => [plate(), shape("M0 5.5V-5M-4-1 0-5 4-1", "none", WHITE, 2)]],
  [/^/, () => [plate(), svg("circle", { r: 2.5, fill: WHITE })]],
];

function face(type, pxPerM) {
  const [pattern, draw] = FACES.find(([each]) => each.test(type));
  const scale = Math.min(0.72 * pxPerM ** 0.25, 1.7);
  return svg("g", { class: "face", transform: `scale(${scale})` }, draw(type.match(pattern)));
}

export function drawSign([[{ x, y }]], properties, pxPerM) {
  if (pxPerM < POST_FROM_PX_PER_M) return svg("g", { display: "none" });
  const type = String(properties.type);
  const label = type.length > LABEL_LETTERS ? `${words(type).slice(0, LABEL_LETTERS)}…` : words(type);
  return svg(
    "g",
    { class: "feature sign", transform: `translate(${x} ${y})`, ...colourVariables(properties), "--type": "#c5cfdf" },
    pxPerM >= FACE_FROM_PX_PER_M && face(type, pxPerM),
    svg("circle", { class: "post", r: Math.min(2.5 + pxPerM, 7) }),
    pxPerM >= LABEL_FROM_PX_PER_M && svg("text", { class: "label", y: 33 }, label),
  );
}
