/** Makes the names in a folder outlast a loss of power. */
export function flushFolder(path: string): void {
  // Not `using`: the build's minifier inlines a name that is read once, and so loses the closing.
  const folder = Deno.openSync(path);
  try {
    folder.syncSync();
  } finally {
    folder.close();
  }
}
