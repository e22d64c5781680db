// Sends drive files one after the other, and follows their jobs.

import { get, postDrive } from "./api.js";
import { badge, byId, fill, row } from "./dom.js";
import { showDrive } from "./drive-details.js";
import { count } from "./format.js";
import { poll } from "./polling.js";
import { may, state, watch } from "./state.js";
import { askForToken } from "./token.js";

const MOST_ATTEMPTS = 5; // while the server asks us to wait
const DEFAULT_WAIT_S = 2;
const UNSENT = ["waiting", "sending"];
const UNFUSED = ["queued", "running"];
const FAILED = ["refused", "failed"];

let uploads = []; // { file, state, note, error, id, job }
let queue = Promise.resolve();
let following = false;

const within = (states) => uploads.filter((upload) => states.includes(upload.state));

function summary() {
  const unsent = within(UNSENT).length;
  const unfused = within(UNFUSED).length;
  const failed = within(FAILED).length;
  const done = within(["done"]).length;
  if (unsent) return `Uploading ${uploads.length - unsent + 1} of ${uploads.length}…`;
  if (unfused) return `Fusing ${count(unfused, "drive")}…`;
  return [done && `${count(done, "drive")} done`, failed && `${count(failed, "file")} failed`]
    .filter(Boolean)
    .join(", ");
}

function draw() {
  const toRow = (upload) =>
    row({
      key: `\nupload ${uploads.indexOf(upload)}`,
      onclick: upload.id === undefined ? undefined : () => showDrive(upload),
      title: upload.file.name,
      note: upload.note,
      error: upload.error,
      after: badge(upload.state),
    });
  byId("uploads-summary").textContent = summary();
  fill(byId("uploads").querySelector("ul"), [...within(FAILED), ...within([...UNSENT, ...UNFUSED, "done"])].map(toRow));
}

function change(upload, values) {
  Object.assign(upload, values);
  if (FAILED.includes(upload.state)) byId("uploads").hidden = false;
  draw();
}

async function send(upload, attempt = 1) {
  const limit = state.config?.max_upload_bytes;
  if (upload.file.size > limit)
    return change(upload, {
      state: "refused",
      error: `It is larger than the server's limit of ${count(limit, "byte")}.`,
    });
  change(upload, { state: "sending", note: null });
  try {
    const { status, body } = await postDrive(upload.file);
    change(upload, {
      id: body.id,
      job: body.job,
      state: body.state,
      note: status === 200 ? "The server already had this drive." : null,
    });
    poll();
  } catch (error) {
    if (![429, 503].includes(error.status) || attempt === MOST_ATTEMPTS) {
      return change(upload, { state: error.status ? "refused" : "failed", error: error.message });
    }
    const waitS = error.retryAfterS || DEFAULT_WAIT_S;
    change(upload, { state: "waiting", note: `The server is busy. Trying again in ${waitS} s.` });
    await new Promise((resolve) => setTimeout(resolve, waitS * 1000));
    await send(upload, attempt + 1);
  }
}

export async function uploadFiles(files) {
  if (!files.length) return;
  if (!may("upload") && state.config?.token_needed)
    await askForToken("Uploading needs a token with the right to upload.");
  if (!within([...UNSENT, ...UNFUSED]).length) uploads = [];
  const added = files.map((file) => ({ file, state: "waiting" }));
  uploads.push(...added);
  for (const upload of added) {
    if (state.config && !may("upload"))
      Object.assign(upload, { state: "refused", error: "Not sent: you do not have the right to upload." });
    else queue = queue.then(() => send(upload));
  }
  byId("uploads").hidden = false;
  draw();
}

/** Jobs end in about the order in which they came, so asking stops at the first that has not. */
async function followJobs() {
  if (following || !state.online) return;
  following = true;
  for (const upload of within(UNFUSED)) {
    const job = await get(`api/jobs/${upload.job}`).catch(() => null); // the next poll asks again
    if (!job) break;
    if (job.state !== upload.state) change(upload, { state: job.state, error: job.error });
    if (UNFUSED.includes(job.state)) break;
  }
  following = false;
}

export function startUploads() {
  byId("close-uploads").onclick = () => (byId("uploads").hidden = true);
  addEventListener("beforeunload", (event) => within(UNSENT).length && event.preventDefault());
  watch(["polls"], followJobs);
}
