// A save is the arena's state and the mods' bytes, as JSON. A `store` keeps that text, with `write` and `read`.
export const toBase64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
export const fromBase64 = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

const stoppedMods = ({ plugins }) => plugins.flatMap(({ info, state }) => (state === 'failed' ? info.bundle.id : []));

export async function save({ arena, history, loader }, store) {
  // A stopped mod has lost its state, so it first goes back to its last good frame.
  for (const id of stoppedMods(loader).filter((each) => history.canRevive(each))) {
    history.revive(id);
    arena.report('good', `${id} was revived, so that the save holds it`);
  }
  const { bytes, failed, inexact } = await loader.save();
  for (const { error } of failed) arena.report('bad', error.message);
  for (const { bundle, reason } of inexact) arena.report('bad', `${bundle.id} will not go on exactly: ${reason}`);
  await store.write(JSON.stringify({ state: arena.snapshot().state, mods: toBase64(bytes) }));
}

export async function load({ arena, history, loader }, store) {
  async function restore(text) {
    const present = arena.snapshot();
    try {
      const { state, mods } = JSON.parse(text);
      // The arena goes first, since the mods hold its ships and gems.
      arena.restore({ state });
      // The game has written this save itself. Leave `exact` out for a save from a stranger.
      await loader.restore(fromBase64(mods), { exact: true });
    } catch (error) {
      arena.restore(present);
      throw error;
    }
  }

  let text;
  try {
    text = await store.read();
    await restore(text);
  } catch (error) {
    throw new Error(text === null ? 'There is no save yet.' : `The save did not load: ${error.message}`);
  }
  history.clear();
  // A restore covers only the mods that are running, so it is done again with those that were stopped.
  // One that fails to load is reported through `fail`.
  const stopped = stoppedMods(loader);
  for (const id of stopped) await loader.loadPlugin(id).catch(() => {});
  if (stoppedMods(loader).length < stopped.length) await restore(text);
}
