// Polylines in pixels, as arrays of Leaflet points.

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export const pathData = (points) => `M${points.map(({ x, y }) => `${x.toFixed(2)} ${y.toFixed(2)}`).join("L")}`;

export const length = (points) => points.reduce((sum, point, i) => (i ? sum + point.distanceTo(points[i - 1]) : 0), 0);

/** The stretches inside the square from 0 to `size`. */
export function clip(points, size) {
  const square = L.bounds([0, 0], [size, size]);
  const stretches = [];
  for (let i = 1; i < points.length; i++) {
    const [from, to] = L.LineUtil.clipSegment(points[i - 1], points[i], square, false, false) || [];
    if (!from || from.equals(to)) continue;
    if (stretches.at(-1)?.at(-1).equals(from)) stretches.at(-1).push(to);
    else stretches.push([from, to]);
  }
  return stretches;
}

/** A closed ring's part inside the same square, as a list of one open ring or none. Points on its sides are `cut`. */
export function clipRing(points, size) {
  const ring = L.PolyUtil.clipPolygon(points.slice(1), L.bounds([0, 0], [size, size]), false);
  for (const point of ring) point.cut = [point.x, point.y].some((each) => each === 0 || each === size);
  return ring.length > 2 ? [ring] : [];
}

/** The middles of `count` equal stretches of a polyline, each with the unit vector along it. */
export function placesAlong(points, count) {
  const spacing = length(points) / count;
  const places = [];
  let next = spacing / 2;
  for (let i = 1; i < points.length; i++) {
    const stepPx = points[i].distanceTo(points[i - 1]);
    const forward = points[i].subtract(points[i - 1]).divideBy(stepPx);
    for (; next < stepPx; next += spacing) places.push({ point: points[i - 1].add(forward.multiplyBy(next)), forward });
    next -= stepPx;
  }
  return places;
}

export function ringHolds(ring, { x, y }) {
  const crossed = ring.filter((from, i) => {
    const to = ring[(i + 1) % ring.length];
    return from.y > y !== to.y > y && x < from.x + ((y - from.y) * (to.x - from.x)) / (to.y - from.y);
  });
  return crossed.length % 2 === 1;
}

/** The parallel that runs `left` pixels to the left, on a screen whose y points down. */
export function offset(points, left) {
  if (!left) return points;
  return points.map((point, i) => {
    const along = (points[i + 1] ?? point).subtract(points[i - 1] ?? point);
    const factor = left / (Math.hypot(along.x, along.y) || 1);
    return L.point(point.x + along.y * factor, point.y - along.x * factor);
  });
}

/** The distance to a polyline, which may be a single point. */
export function distanceTo(point, points) {
  const toSegment = (end, i) => L.LineUtil.pointToSegmentDistance(point, points[i - 1] ?? end, end);
  return points.reduce((least, end, i) => Math.min(least, toSegment(end, i)), Infinity);
}
