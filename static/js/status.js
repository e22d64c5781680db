// Says what the server is doing, and what to do while there is no map to see.

import { hasToken } from "./api.js";
import { byId } from "./dom.js";
import { count } from "./format.js";
import { notify } from "./notices.js";
import { poll } from "./polling.js";
import { may, state, watch } from "./state.js";

function summary() {
  const { online, config, status } = state;
  if (!online) return ["offline", "Not connected"];
  if (!status) return ["", config ? "Private map" : "Connecting…"];
  if (status.pending_jobs) return ["busy", `${count(status.pending_jobs, "job")} to go`];
  return ["idle", `${count(status.drives, "drive")} · live`];
}

function showStatus() {
  const { status, outage } = state;
  const [condition, text] = summary();
  byId("status").dataset.state = condition;
  byId("status").textContent = text;
  const jobs = status?.pending_jobs || status?.failed_jobs;
  Object.assign(byId("job-count"), {
    hidden: !jobs,
    textContent: jobs,
    className: `badge ${status?.pending_jobs ? "" : "failed"}`,
    title: status?.pending_jobs ? "queued or running" : "failed",
  });
  const cause = outage?.status
    ? `The server refuses (${outage.status}): ${outage.message}`
    : "The server cannot be reached.";
  notify(
    "server",
    outage && { text: `${cause.replace(/\.?$/, ".")} Trying again…`, error: true, action: ["Try now", poll] },
  );
}

function welcomeText() {
  const { config, status, extent, stage } = state;
  if (config && !may("read")) {
    if (!config.token_needed)
      return ["This map is private", "The application that hosts it has not given you the right to read it."];
    return ["This map is private", hasToken() ? "Your token is unknown or revoked." : "Enter a token to see it."];
  }
  if (!status || extent.bounds) return null;
  if (!status.drives)
    return [
      "No drives yet",
      "Upload what your vehicles saw. The server aligns the drives and fuses their lines and signs into one map.",
    ];
  if (stage !== "fused") return null;
  if (!status.pending_jobs)
    return [
      "Nothing is mapped yet",
      "No line or sign came of the stored drives. The lists of drives and jobs say why.",
    ];
  if (!status.workers)
    return [
      "Waiting for a worker",
      "The drives are stored, but no worker is running. Start one with: b2fmap worker --db FILE",
    ];
  const meanwhile = extent.newestDrive ? " Until then, “Uploaded” shows the drives as they came." : "";
  return [`Fusing ${count(status.drives, "drive")}…`, `The map appears here as soon as it is ready.${meanwhile}`];
}

function showWelcome() {
  const text = welcomeText();
  byId("welcome").hidden = !text;
  if (!text) return;
  const [title, explanation] = text;
  byId("welcome-title").textContent = title;
  byId("welcome-text").textContent = explanation;
  byId("welcome-upload").hidden = state.status?.drives !== 0;
  byId("welcome-token").hidden = may("read") || !state.config.token_needed;
  const url = new URL(".", location.href);
  const root = url.origin + url.pathname.replace(/\/$/, "");
  const header = state.config.token_needed ? ' -H "Authorization: Bearer $TOKEN"' : "";
  const option = state.config.token_needed ? ' --token "$TOKEN"' : "";
  byId("welcome-commands").textContent =
    `b2fmap upload${option} ${root} drives/\n\ncurl${header} --data-binary @drive.json.gz \\\n  ${root}/api/drives`;
}

export function startStatus() {
  watch(["status", "config", "online", "outage"], showStatus);
  watch(["status", "config", "extent", "stage", "session"], showWelcome);
}
