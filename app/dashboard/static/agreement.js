// Whether two alarms are about the same place at the same time.

import { centreOf, distance } from "./ground.js";
import { lasts, meet } from "./periods.js";

// An area and a circle can be compared only with `regions`, the ground of the stream's map.
export function agree(a, b, regions) {
  if (b.state === "retracted" || !meet(lasts(a), lasts(b))) return false;
  if (a.cluster.regions && b.cluster.regions) return !(a.regions.length + b.regions.length) || a.regions.some((id) => b.regions.includes(id));
  if (a.cluster.regions || b.cluster.regions) {
    if (!regions) return false;
    const [area, point] = a.cluster.regions ? [a, b] : [b, a];
    return under(point.overall, regions).some((id) => area.regions.includes(id));
  }
  return distance("x" in a.overall.centre, centreOf(a.overall), centreOf(b.overall)) <= a.overall.radius + b.overall.radius;
}

// The regions whose centroids lie in a circle, or else the nearest.
function under(circle, regions) {
  const areas = regions.areas.filter((area) => area.place);
  const distances = areas.map((area) => distance(regions.planar, centreOf(circle), area.place));
  const reach = Math.max(circle.radius, distances.reduce((a, b) => Math.min(a, b), Infinity));
  return areas.filter((_, n) => distances[n] <= reach).map((area) => area.id);
}
