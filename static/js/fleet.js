// The fleet page: loading the vehicles, taking a token, and removing a vehicle's drives.

import { get, hasToken, keepToken, remove } from "./api.js";
import { byId, fill } from "./dom.js";
import { card, filterOf, hasFault, nameOf } from "./fleet-cards.js";
import { count, distance } from "./format.js";

const POLL_MS = 2000; // while jobs are pending

const signIn = byId("sign-in");
const confirmation = byId("confirm");
let timer;

async function allVehicles() {
  const vehicles = [];
  for (;;) {
    // Not by the link in `next`: behind a proxy, it may name a host that this page is not allowed to ask.
    const page = await get(`api/vehicles?offset=${vehicles.length}`);
    vehicles.push(...page.vehicles);
    if (!page.next) return vehicles;
  }
}

function summary(vehicles) {
  if (!vehicles.length) return "No drives yet. Vehicles appear here once they have uploaded.";
  const sum = (name) => vehicles.reduce((total, entry) => total + entry[name], 0);
  const named = vehicles.filter(({ vehicle }) => vehicle !== null).length;
  const faulty = vehicles.filter(hasFault).length;
  const totals = `${count(named, "vehicle")}, ${count(sum("drives"), "drive")}, ${distance(sum("length_m"))}`;
  return faulty ? `${totals}. ${faulty} ${faulty === 1 ? "needs" : "need"} a look.` : totals;
}

/** Looks at the status alone until the jobs have ended, since the list costs the server more. */
function reloadAfterJobs() {
  clearTimeout(timer);
  timer = setTimeout(async () => {
    const status = await get("api/status").catch(() => null);
    if (status?.pending_jobs === 0) load();
    else reloadAfterJobs();
  }, POLL_MS);
}

async function showVehicles(config) {
  const status = await get("api/status");
  const vehicles = await allVehicles();
  const onRemove = config.rights.includes("admin") ? askToRemove : null;
  const faultyFirst = [...vehicles].sort((a, b) => hasFault(b) - hasFault(a));
  byId("summary").textContent = summary(vehicles);
  fill(
    byId("vehicles"),
    faultyFirst.map((entry) => card(entry, onRemove)),
  );
  if (status.pending_jobs) reloadAfterJobs();
}

function refusal(config) {
  if (!config.token_needed) return "The application has not given you the right to see drives. Sign in there first.";
  return hasToken() ? "This token cannot see drives: it is unknown, revoked, or only for reading." : "";
}

async function load() {
  clearTimeout(timer);
  byId("forget").hidden = !hasToken();
  try {
    const config = await get("api/config");
    const allowed = config.rights.includes("upload");
    signIn.hidden = allowed || !config.token_needed;
    byId("problem").textContent = allowed ? "" : refusal(config);
    if (allowed) return await showVehicles(config);
    fill(byId("vehicles"));
  } catch (error) {
    byId("problem").textContent = error.message;
  }
  byId("summary").textContent = "";
}

function askToRemove(entry) {
  const owner = entry.owner ? `, uploaded by “${entry.owner}”` : "";
  byId("confirm-title").textContent = `Remove ${count(entry.drives, "drive")} of “${nameOf(entry)}”${owner}?`;
  byId("confirm-error").textContent = "";
  byId("confirm-yes").onclick = () => removeDrives(entry);
  confirmation.showModal();
}

async function removeDrives(entry) {
  byId("confirm-yes").disabled = true;
  try {
    const { deleted } = await remove(`api/drives?${filterOf(entry)}`);
    confirmation.close();
    byId("notice").textContent = `Removed ${count(deleted, "drive")} of “${nameOf(entry)}”. The map follows shortly.`;
    byId("notice").focus();
    await load();
  } catch (error) {
    byId("confirm-error").textContent = error.message;
  }
  byId("confirm-yes").disabled = false;
}

function useToken(token) {
  keepToken(token);
  signIn.reset();
  byId("notice").textContent = "";
  load();
}

signIn.onsubmit = (event) => {
  event.preventDefault();
  const token = signIn.elements[0].value.trim().replace(/^bearer\s+/i, "");
  if (/^[!-~]+$/.test(token)) useToken(token);
  else byId("problem").textContent = "That is not a token: it has spaces or unusual characters.";
};
byId("forget").onclick = () => useToken(null);
byId("confirm-no").onclick = () => confirmation.close();
load();
