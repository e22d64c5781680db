// Splines and covariances as shapes. Positions are [lon, lat, ...], covariances [ee, en, eu, nn, nu, uu] in m².

export const SIGMAS = 2; // how far the band and the ellipses reach
const METRES_PER_DEGREE = 111_320; // on a sphere, which is near enough for drawing
const SAMPLES_PER_SEGMENT = 6;
const ELLIPSE_VERTICES = 48;

/** A GeoJSON geometry's positions as one list. */
export const positionsOf = ({ type, coordinates }) =>
  ({ Point: [coordinates], LineString: coordinates, Polygon: coordinates[0] })[type];

/** The middle of their bounding box. */
export const centreOf = (positions) =>
  [0, 1, 2].map((axis) => {
    const values = positions.map((position) => position[axis]);
    return (Math.min(...values) + Math.max(...values)) / 2;
  });

const eastMetresPerDegree = (lat) => METRES_PER_DEGREE * Math.cos((lat * Math.PI) / 180);

const moved = ([lon, lat], eastM, northM) => [lon + eastM / eastMetresPerDegree(lat), lat + northM / METRES_PER_DEGREE];

const between = ([lon, lat], [toLon, toLat]) => [
  (toLon - lon) * eastMetresPerDegree(lat),
  (toLat - lat) * METRES_PER_DEGREE,
];

/** For each control point: the unit vector to the line's left, the standard deviation that way, and the distance along. */
export function sideways(points, covariances) {
  let alongM = 0;
  return points.map((point, i) => {
    const [east, north] = between(points[i - 1] ?? point, points[i + 1] ?? point);
    const span = Math.hypot(east, north) || 1;
    const e = -north / span;
    const n = east / span;
    const [ee, en, , nn] = covariances[i];
    alongM += Math.hypot(...between(points[i - 1] ?? point, point));
    return { left: [e, n], sigmaM: Math.sqrt(Math.max(e * e * ee + 2 * e * n * en + n * n * nn, 0)), alongM };
  });
}

/** Points on the uniform quadratic B-spline. */
function sampleSpline(points) {
  const samples = [];
  for (let i = 0; i + 2 < points.length; i++) {
    for (let step = i ? 1 : 0; step <= SAMPLES_PER_SEGMENT; step++) {
      const u = step / SAMPLES_PER_SEGMENT;
      const weights = [(1 - u) ** 2 / 2, 0.5 + u - u * u, (u * u) / 2];
      samples.push([0, 1].map((axis) => weights.reduce((sum, weight, k) => sum + weight * points[i + k][axis], 0)));
    }
  }
  return samples;
}

/** The outline around a line, between the splines of its control points moved to either side. */
export function band(points, spreads) {
  const edge = (side) =>
    sampleSpline(spreads.map(({ left: [e, n], sigmaM }, i) => moved(points[i], side * sigmaM * e, side * sigmaM * n)));
  return [...edge(SIGMAS), ...edge(-SIGMAS).reverse()];
}

export function ellipse(position, [ee, en, , nn]) {
  // The Cholesky factor turns a circle into the covariance's ellipse.
  const a = Math.sqrt(ee);
  const b = a ? en / a : 0;
  const c = Math.sqrt(Math.max(nn - b * b, 0));
  return Array.from({ length: ELLIPSE_VERTICES }, (_, i) => {
    const angle = (2 * Math.PI * i) / ELLIPSE_VERTICES;
    const x = SIGMAS * Math.cos(angle);
    const y = SIGMAS * Math.sin(angle);
    return moved(position, a * x, b * x + c * y);
  });
}

export const lengthM = (points) =>
  points.reduce((sum, point, i) => sum + Math.hypot(...between(points[i - 1] ?? point, point)), 0);
