// Loading what a stream's maps are drawn on.

import { get } from "./api.js";
import * as ground from "./ground.js";

export const regionsOf = async (stream) =>
  stream.map ? ground.ofRegions(await get(`/maps/${stream.map}/outlines`), stream.coordinates) : null;

export async function squaresOf(stream, regions) {
  const squares = await get(`/streams/${stream.name}/squares`);
  return {
    ground: ground.ofSquares(squares, stream.coordinates, regions),
    layout: JSON.stringify(squares.squares),
    period: squares.period,
    counted: squares,
  };
}

export const cellsOf = (monitor) => (back, periods) =>
  get(`/streams/${monitor.stream}/monitors/${monitor.name}/cells`, { back, periods });
