// Follows the server's status, which is how the page learns of anybody's uploads.

import { get } from "./api.js";
import { state, update } from "./state.js";

const IDLE_MS = 2000;
const BUSY_MS = 700;

let timer;
let round = 0;
let reloadWanted = true;

async function readServer() {
  // The configuration is read each time because its rights change when a token is created or revoked.
  const config = await get("api/config");
  const reload = reloadWanted || !state.online || JSON.stringify(config) !== JSON.stringify(state.config);
  const values = { config, online: true, session: state.session + Number(reload) };
  if (!config.rights.includes("read")) return { ...values, status: null, extent: null, revision: null, activity: null };
  if (reload) values.layers = (await get("api/layers")).layers;
  const status = await get("api/status");
  if (reload || status.revision !== state.revision) {
    const { bounds, center } = await get("tiles.json");
    values.extent = { bounds, center };
  }
  if (!(values.extent ?? state.extent).bounds && status.drives && config.rights.includes("upload")) {
    values.extent = { newestDrive: (await get("api/drives?limit=1")).drives[0]?.bbox };
  }
  // A short job may come and go between two polls and leave the counts as they were.
  const [job] = (await get("api/jobs?limit=1")).jobs;
  const activity = [status.revision, status.drives, status.pending_jobs, status.failed_jobs, job?.id].join();
  return { ...values, status, revision: status.revision, activity };
}

/** Asks now, and from then on at intervals. With `reload`, everything on the page is fetched again. */
export async function poll({ reload = false } = {}) {
  clearTimeout(timer);
  reloadWanted ||= reload;
  const thisRound = ++round;
  const values = await readServer().catch((error) => ({
    online: false,
    outage: { status: error.status, message: error.message },
  }));
  if (thisRound !== round) return;
  reloadWanted = false;
  const busy = values.status?.pending_jobs && values.status.workers;
  if (!document.hidden) timer = setTimeout(poll, busy ? BUSY_MS : IDLE_MS);
  update({ outage: null, polls: state.polls + 1, ...values });
}

export function startPolling() {
  document.addEventListener("visibilitychange", () => document.hidden || poll());
  poll();
}
