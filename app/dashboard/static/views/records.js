// What the API answers, as far as the dashboard reads it. Its OpenAPI document has the rest.

/**
 * @typedef {{id: string, name: string, role: string, streams: string[] | null}} Me
 * @typedef {{name: string, kind: string, map: string | null, period: string, keep: string[],
 *   coordinates: string, version: number, kept_from: string | null}} Stream
 * @typedef {{areas: {id: string, name: string}[]}} Regions
 *
 * @typedef {{verdict: string | null, owner: string | null, verdict_at: string | null,
 *   verdict_by: string | null, owner_at: string | null, owner_by: string | null}} Assessment
 * @typedef {{at: string, by: string, text: string}} Note
 * @typedef {{id: string, stream: string, monitor: string, state: string, summary: string,
 *   attention: string, revision: number, rarity_days: number, created_at: string,
 *   assessment: Assessment | null, acknowledged_at: string | null,
 *   acknowledged_by: string | null, note: string | null, notes?: Note[] | null}} Alarm
 * @typedef {{at: string, event: string, by?: string, verdict?: string | null,
 *   owner?: string | null}} Entry
 * @typedef {{id: string, stream: string, state: string, summary: string, attention: string,
 *   to_do: boolean, rarity_days: number, lead: string | null, alarms: Alarm[],
 *   assessment: Assessment | null, decision_version: number, acknowledged_at: string | null,
 *   acknowledged_by: string | null, note: string | null, history?: Entry[]}} Outbreak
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
