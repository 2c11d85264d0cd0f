// What a map is drawn on: a stream's regions, or the squares in which its cases are counted.

const EARTH_KM = 6371.0088;

// `outlines` is the map's GeoJSON.
export function ofRegions(outlines, coordinates) {
  const areas = outlines.features.map(({ id, geometry, properties: p }) => ({
    id,
    name: p.name ?? id,
    geometry,
    place: geometry && [p.lon ?? p.x, p.lat ?? p.y],
  }));
  return ground(areas, coordinates);
}

// The borders of `regions`, if there are any, are drawn over the squares.
export function ofSquares({ squares, side }, coordinates, regions) {
  const name = `Square of ${side}${coordinates === "planar" ? "" : " km"}`;
  const areas = squares.map(([west, south, east, north], id) => ({
    id,
    name,
    geometry: { type: "Polygon", coordinates: [[[west, south], [east, south], [east, north], [west, north]]] },
    place: [(west + east) / 2, (south + north) / 2],
  }));
  return { ...ground(areas, coordinates), squares: true, backdrop: regions?.areas };
}

function ground(areas, coordinates) {
  return {
    areas,
    planar: coordinates === "planar",
    index: new Map(areas.map((area, position) => [area.id, position])),
    names: new Map(areas.map((area) => [area.id, area.name])),
  };
}

export const centreOf = ({ centre }) => [centre.lon ?? centre.x, centre.lat ?? centre.y];

// Kilometres, or map units, in one step of each coordinate. Good enough for drawing a cluster.
function stretch(planar, [, latitude]) {
  const degree = (EARTH_KM * Math.PI) / 180;
  return planar ? [1, 1] : [degree * Math.max(Math.cos((latitude * Math.PI) / 180), 0.01), degree];
}

export function distance(planar, a, b) {
  const [east, north] = stretch(planar, a);
  return Math.hypot((a[0] - b[0]) * east, (a[1] - b[1]) * north);
}

// The outline of a point cluster: its ellipse, or else its circle.
export function ring(cluster, planar) {
  const centre = centreOf(cluster);
  const { semi_major: long, semi_minor: short, angle } =
    cluster.ellipse ?? { semi_major: cluster.radius, semi_minor: cluster.radius, angle: 0 };
  const [east, north] = stretch(planar, centre);
  const [cos, sin] = [Math.cos, Math.sin].map((f) => f((angle * Math.PI) / 180));
  return Array.from({ length: 72 }, (_, n) => {
    const [along, across] = [long * Math.cos((n * Math.PI) / 36), short * Math.sin((n * Math.PI) / 36)];
    return [centre[0] + (along * cos - across * sin) / east, centre[1] + (along * sin + across * cos) / north];
  });
}
