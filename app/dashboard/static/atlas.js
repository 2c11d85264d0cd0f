// A map on Leaflet, drawn on one canvas so that thousands of regions stay quick.

import { h, whenSized } from "./dom.js";
import { ring } from "./ground.js";
import { COLOURS } from "./scales.js";

export const tiles = { url: null, credit: "" };

const MOST_NAMES = 12;
const turned = ([x, y]) => [y, x];
const text = (content) => h("span", {}, content); // Leaflet would take a string for markup

export function atlas(ground, label, tag = "div.atlas") {
  const node = h(tag, { role: "region", "aria-label": label });
  const tiled = tiles.url && !ground.planar;
  const map = L.map(node, {
    ...(ground.planar && { crs: L.CRS.Simple, minZoom: -30 }),
    maxZoom: ground.planar ? 30 : 17,
    preferCanvas: true,
    zoomSnap: 0,
    scrollWheelZoom: false, // until the map has the focus, so that the page can be scrolled
    zoomAnimation: false,
    attributionControl: false,
  });
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  if (tiled) {
    L.tileLayer(tiles.url).addTo(map);
    L.control.attribution({ prefix: false }).addAttribution(text(tiles.credit).outerHTML).addTo(map);
  }
  if (!ground.planar) L.control.scale({ imperial: false }).addTo(map);

  const drawn = ground.areas.filter((area) => area.geometry);
  const many = drawn.length;
  if (ground.areas.length && !many) node.append(h("p.soft", { align: "center" }, "These regions have no place, so there is nothing to draw."));
  const outlined = (ground.backdrop ?? []).filter((area) => area.geometry && area.geometry.type !== "Point");
  const radius = Math.max(2.2, Math.min(11, 130 / Math.sqrt(many)));
  const plain = { color: ground.squares && outlined.length ? "#dbe2e8" : "#8796a4", weight: many > 1000 ? 0.4 : 0.6, fillColor: COLOURS.plain, fillOpacity: tiled ? 0.7 : 1 };
  const shape = ({ geometry }, style) =>
    geometry.type === "Point"
      ? L.circleMarker(turned(geometry.coordinates), { radius, ...style })
      : L.polygon(L.GeoJSON.coordsToLatLngs(geometry.coordinates, geometry.type === "Polygon" ? 1 : 2), style);
  const shapes = ground.areas.map((area, position) => area.geometry && Object.assign(shape(area, plain), { position }));
  const base = L.featureGroup(shapes.filter(Boolean)).addTo(map);
  const border = { color: "#536372", weight: 0.8, fill: false, interactive: false };
  // In a group, since a path added to a map with no view yet leaves Leaflet's canvas half made.
  L.featureGroup(outlined.map((area) => shape(area, border))).addTo(map);
  const marks = L.featureGroup().addTo(map);
  let describe = () => "";
  base.bindTooltip(({ position }) => text(ground.areas[position].name + describe(position)), { sticky: true });

  // The bounds, widened to hold the areas nearest their middle.
  function extent(bounds, most) {
    const middle = bounds.getCenter();
    const away = ({ place }) => Math.hypot(place[0] - middle.lng, place[1] - middle.lat);
    for (const area of [...drawn].sort((a, b) => away(a) - away(b)).slice(0, most)) {
      const layer = shapes[ground.index.get(area.id)];
      bounds.extend(layer.getBounds?.() ?? layer.getLatLng());
    }
    return bounds;
  }

  // A few far squares would shrink all the others.
  const central = Math.ceil(0.95 * many);
  const median = (axis) => drawn.map(({ place }) => place[axis]).sort((a, b) => a - b)[many >> 1];
  let wanted = many ? base.getBounds() : null;
  if (many && ground.squares && !outlined.length) wanted = extent(L.latLngBounds([[median(1), median(0)]]), central);
  let moved = false;
  function fit() {
    if (!node.clientWidth) return;
    map.invalidateSize({ animate: false });
    if (!wanted || moved) return;
    if (wanted.getNorthEast().equals(wanted.getSouthWest())) map.setView(wanted.getCenter(), 8);
    else map.fitBounds(wanted, { padding: [16, 16], animate: false });
  }
  for (const event of ["pointerdown", "keydown"]) node.addEventListener(event, () => (moved = true));
  whenSized(node, fit, () => map.remove());

  const areasOf = (cluster) => (cluster.centre ? [] : cluster.regions).flatMap((id) => ground.areas[ground.index.get(id)] ?? []).filter((area) => area.geometry);

  return Object.assign(node, {
    // Both take an area's position.
    paint(colour, description = () => "") {
      describe = description;
      shapes.forEach((layer, position) => {
        const fillColor = colour(position);
        if (!layer || layer.options.fillColor === fillColor) return;
        layer.setStyle({ fillColor });
        if (fillColor === COLOURS.unknown) layer.bringToBack(); // it may have ended, and lie over its successors
      });
    },

    mark(clusters, { named = false } = {}) {
      marks.clearLayers();
      const style = { color: COLOURS.ink, weight: 2.2, fill: false, interactive: false, smoothFactor: 0 };
      for (const cluster of clusters) {
        const areas = areasOf(cluster);
        if (cluster.centre) L.polygon(ring(cluster, ground.planar).map(turned), style).addTo(marks);
        for (const area of areas) shape(area, style).addTo(marks);
        for (const area of named && areas.length <= MOST_NAMES ? areas : []) {
          const beside = area.geometry.type === "Point" ? { direction: "top", offset: [0, 4 - radius] } : { direction: "center" };
          L.tooltip({ permanent: true, className: "name", opacity: 1, ...beside })
            .setLatLng(turned(area.place)).setContent(text(area.name)).addTo(marks);
        }
      }
      if (!wanted && clusters.length) this.approach(clusters[0]);
    },

    // Lines between regions, as `[id, id, strength from 0 to 1]`.
    join(edges) {
      for (const [a, b, strength] of edges) {
        const ends = areasOf({ regions: [a, b] }).map((area) => turned(area.place));
        L.polyline(ends, { color: COLOURS.ink, weight: 0.5 + strength, opacity: 0.8 * strength, interactive: false }).addTo(marks);
      }
    },

    // The cluster with its surroundings: the nearest areas, and no fewer than fill a view.
    approach(cluster) {
      const own = cluster.centre ? ring(cluster, ground.planar) : areasOf(cluster).map((area) => area.place);
      if (!own.length) return;
      const bounds = L.latLngBounds(own.map(turned)).pad(0.1);
      wanted = extent(bounds, ground.squares ? Math.min(120, central) : 20 + own.length);
      fit();
    },

    // A monitor's surface, as a red that deepens with its height.
    shade({ x, y, heights }) {
      if (!x.length) return;
      const canvas = h("canvas", { width: x.length, height: y.length });
      const pen = canvas.getContext("2d");
      const peak = Math.max(...heights.map((row) => Math.max(...row)));
      pen.fillStyle = COLOURS.alarm;
      heights.forEach((row, north) => row.forEach((height, east) => {
        pen.globalAlpha = (0.75 * height) / peak;
        pen.fillRect(east, y.length - 1 - north, 1, 1);
      }));
      L.imageOverlay(canvas.toDataURL(), [[y[0], x[0]], [y.at(-1), x.at(-1)]], { zIndex: 200 }).addTo(marks);
    },
  });
}
