// A kiosk has nobody to press F5. If the server went away while the page was loading, try again.

const RETRY_MS = 1000;

async function reloadOnceServed() {
  const response = await fetch(".").catch(() => null);
  if (response?.ok) location.reload();
  else setTimeout(reloadOnceServed, RETRY_MS);
}

import("./main.js").catch((error) => {
  console.error(error);
  setTimeout(reloadOnceServed, RETRY_MS);
});
