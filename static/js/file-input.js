// Takes files that are picked or dropped on the page, and the drive files in dropped folders.

import { byId } from "./dom.js";
import { notify } from "./notices.js";
import { uploadFiles } from "./uploads.js";

const DRIVE_FILE = /^[^.].*\.(json|gz|b2f)$/i;

async function filesIn(folder) {
  const reader = folder.createReader();
  const files = [];
  // Entries come in batches, and an empty one is the last.
  for (let batch; (batch = await new Promise((...settle) => reader.readEntries(...settle))).length;) {
    for (const entry of batch) {
      if (entry.isDirectory) files.push(...(await filesIn(entry)));
      else if (DRIVE_FILE.test(entry.name)) files.push(await new Promise((...settle) => entry.file(...settle)));
    }
  }
  return files;
}

async function takeDrop({ items }) {
  const found = [...items]
    .filter((item) => item.kind === "file")
    .map((item) => (item.webkitGetAsEntry()?.isDirectory ? filesIn(item.webkitGetAsEntry()) : item.getAsFile()));
  const files = (await Promise.all(found).catch(() => [])).flat();
  const notice = {
    text: "No readable .json, .json.gz or .b2f files were dropped.",
    action: ["Close", () => notify("drop", null)],
  };
  notify("drop", files.length ? null : notice);
  uploadFiles(files);
}

export function startFileInput() {
  const picker = byId("files");
  const cover = byId("drop");
  for (const button of document.querySelectorAll("[data-pick]")) button.onclick = () => picker.click();
  picker.onchange = () => {
    uploadFiles([...picker.files]);
    picker.value = ""; // so that the same file can be picked again
  };
  const onFiles = (name, react) =>
    addEventListener(name, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      react(event);
    });
  onFiles("dragover", () => (cover.hidden = false));
  cover.ondragleave = () => (cover.hidden = true);
  onFiles("drop", ({ dataTransfer }) => {
    cover.hidden = true;
    takeDrop(dataTransfer);
  });
}
