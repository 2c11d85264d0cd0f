// What the API answers, as far as the dashboard reads it. Its OpenAPI document has the rest.

/**
 * @typedef {{id: string, name: string, role: string, streams: string[] | null}} Me
 * @typedef {{name: string, kind: string, map: string | null, period: string, keep: string[],
 *   coordinates: string, version: number, kept_from: string | null}} Stream
 * @typedef {{areas: {id: string, name: string}[]}} Regions
 *
 * @typedef {{verdict: string | null, owner: string | null, at: string, by: string}} Assessment
 * @typedef {{at: string, by: string, text: string}} Note
 * @typedef {{id: string, stream: string, monitor: string, state: string, summary: string,
 *   attention: string, revision: number, rarity_days: number | null, created_at: string,
 *   assessment: Assessment | null, acknowledged_at: string | null,
 *   acknowledged_by: string | null, note: string | null, notes?: Note[] | null}} Alarm
 * @typedef {{stream: string, attention: string, to_do: boolean, alarms: Alarm[]}} Outbreak
 *
 * @typedef {Record<string, any>} MonitorConfig
 * @typedef {Record<"alarms" | "confirmed" | "dismissed" | "investigating", number>} Verdicts
 * @typedef {{name: string, stream: string, status: string, reason: string | null,
 *   version: number, step: string | number | null, statistic: number | null,
 *   threshold: number | null, probability: number | null, open_alarms: number,
 *   verdicts: Verdicts, warnings: string[],
 *   record: {days: number, alarms_per_year: number} | null, config: MonitorConfig,
 *   updated_at: string}} Monitor
 *
 * @typedef {{kind: string, stream: string | null, webhook?: string, summary: string}} Trouble
 * @typedef {{label: string[], observed: (number | null)[], is_open: boolean}} Recent
 * @typedef {Stream & {monitors: Monitor[], recent: Recent, troubles: Trouble[]}} StreamHealth
 */

/** @param {Me} me */
export const mayInvestigate = (me) => me.role === "admin" || me.role === "investigator";
