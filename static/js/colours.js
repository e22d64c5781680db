// The colourings. Every colour has a contrast of at least 3:1 with the road's surface.

const DAY_MS = 86_400_000;
// From least to most trusted. It avoids red against green, which many people cannot tell apart.
const RAMP = ["#ff6b8b", "#ffa257", "#ffe27a", "#c4f5e4", "#5fcdf5", "#8293ff"];

export const LINE_TYPES = {
  solid: { name: "Solid", colour: "#f8fafc" },
  dashed: { name: "Dashed", colour: "#8fd3ff" },
  solid_solid: { name: "Double solid", colour: "#f7c6ec" },
  solid_dashed: { name: "Solid, dashed", colour: "#f7c6ec" },
  dashed_solid: { name: "Dashed, solid", colour: "#f7c6ec" },
  curbstone: { name: "Kerb", colour: "#f59e7c" },
  road_border: { name: "Road border", colour: "#58c596" },
  unknown: { name: "Unknown", colour: "#b3a7e0" },
};

// Paint of these colours is drawn in them, whatever its type.
export const PAINTS = { yellow: "#ffd34e", blue: "#4d8dff", red: "#ff5a5f" };

export const TURNS = {
  left: { name: "Left turn", colour: "#c084fc" },
  straight: { name: "Straight on", colour: "#67e8f9" },
  right: { name: "Right turn", colour: "#86efac" },
};

export const lineType = (type) => (Object.hasOwn(LINE_TYPES, type) ? LINE_TYPES[type] : LINE_TYPES.unknown);

/** Classes of a value; each of `limits` is the first value of the next class. */
function scale(value, limits, labels, colours) {
  return {
    classes: labels.map((label, index) => ({ label, colour: colours[index] })),
    colour(properties) {
      const number = value(properties);
      return Number.isFinite(number) ? colours[limits.filter((limit) => number >= limit).length] : undefined;
    },
  };
}

export function driveColour(id) {
  let hash = 0;
  for (const letter of id) hash = (hash * 31 + letter.codePointAt(0)) % 1_000_003;
  // The golden angle keeps ids that count up far apart in hue.
  return `hsl(${Math.round(hash * 137.508) % 360} 90% 72%)`;
}

export const COLOURINGS = {
  type: { name: "Type", title: "Line type", colour: ({ type, colour }) => PAINTS[colour] ?? lineType(type).colour },
  sigma: {
    name: "Uncertainty",
    title: "Sideways position, one standard deviation",
    ...scale(
      (properties) => properties.sigma_m,
      [0.1, 0.2, 0.35, 0.5, 1],
      ["under 10 cm", "10–20 cm", "20–35 cm", "35–50 cm", "50 cm–1 m", "1 m or more"],
      [...RAMP].reverse(),
    ),
  },
  drives: {
    name: "Drives",
    title: "Drives that saw it",
    ...scale(
      (properties) => properties.drives,
      [2, 3, 5, 10, 20],
      ["1", "2", "3–4", "5–9", "10–19", "20 or more"],
      RAMP,
    ),
  },
  age: {
    name: "Age",
    title: "Time since it was last seen",
    ...scale(
      (properties) => (Date.now() - Date.parse(properties.last_seen)) / DAY_MS,
      [1, 7, 30, 91, 365],
      ["under a day", "1–7 days", "1–4 weeks", "1–3 months", "3–12 months", "over a year"],
      [...RAMP].reverse(),
    ),
  },
  drive: {
    name: "Drive",
    title: "Drive",
    colour: ({ drive }) => (drive === undefined ? undefined : driveColour(drive)),
  },
};

export const colouringsOf = (stage) => (stage === "fused" ? ["type", "sigma", "drives", "age"] : ["drive", "type"]);

/** The chosen colouring if the stage has it, and otherwise the stage's first. */
export const colouringIn = ({ stage, colour }) =>
  colouringsOf(stage).includes(colour) ? colour : colouringsOf(stage)[0];

/** A feature's colour in each colouring, as CSS variables. */
export const colourVariables = (properties) =>
  Object.fromEntries(Object.entries(COLOURINGS).map(([key, { colour }]) => [`--${key}`, colour(properties)]));
