// Saving a board's whole table. The bytes are those that `replay --table` writes.

const [RETRY_MS, LONGEST_FILE_NAME] = [1000, 60];

function offerDownloads(board, list) {
  for (const button of byId("download").querySelectorAll("button")) button.onclick = () => download(board, button.value, list);
}

async function download(board, format, list) {
  if (source.lacks(board, format)) {
    return fill("download-note", "To stay small, this report has no Parquet file for a board so large. The live page and replay --table give one.");
  }
  fill("download-note", "Preparing the table…");
  try {
    const href = URL.createObjectURL(await source.table(board, format, list));
    const name = [...board.replace(/[^\p{L}\p{N}_=-]+/gu, "_")].slice(0, LONGEST_FILE_NAME).join("");
    Object.assign(element("a"), { href, download: `leaderboard-${name}.${format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
    fill("download-note");
  } catch (error) {
    if (error.code === 503) setTimeout(() => download(board, format, list), RETRY_MS);
    else fill("download-note", `The download failed: ${error.message}.`);
  }
}
