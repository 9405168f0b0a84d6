import { strToU8, zipSync } from 'fflate';
import { parseBundleName } from 'plugbay';
import { byId, element } from './dom.js';
import { editedPaths } from './kept-sources.js';
import { withoutHostsAdvice } from './problems.js';

const ZIP_SIGNATURE = 'PK';

/** plugbay takes a file that is no zip for source, whatever its name, and would report a syntax error. */
function checkZip(name, bytes) {
  if (name.endsWith('.zip') && new TextDecoder().decode(bytes.slice(0, 2)) !== ZIP_SIGNATURE)
    throw new Error(`${name} is not a zip. If it is source code, take .zip off its name.`);
}

/** Loads the files that are dropped on the page or picked. Gives the function that loads the sample zip. */
export function acceptZips(workshop, bench) {
  async function load(name, read) {
    try {
      const old = workshop.mods.get(parseBundleName(name).id);
      if (old && editedPaths(old).length > 0 && !confirm(`${name} replaces your changes to ${old.id}. Go on?`)) return;
      const bytes = await read();
      checkZip(name, bytes);
      bench.select((await workshop.open(name, bytes)).id);
    } catch (error) {
      const dialog = byId('refusal');
      dialog.querySelector('p').textContent = withoutHostsAdvice(error.message);
      if (!dialog.open) dialog.showModal();
    }
  }
  async function loadAll([...files]) {
    for (const file of files) await load(file.name, () => file.arrayBuffer());
  }

  const picker = byId('picker');
  byId('open').onclick = () => picker.click();
  picker.onchange = () => {
    loadAll(picker.files);
    // Otherwise the same file could not be picked again.
    picker.value = '';
  };

  // These run before the editor's own listeners, which would paste the file as text.
  const onFiles = (type, react) =>
    addEventListener(
      type,
      (event) => {
        if (!event.dataTransfer?.types.includes('Files')) return;
        event.preventDefault();
        event.stopPropagation();
        react(event);
      },
      { capture: true },
    );
  const cover = byId('drop');
  for (const type of ['dragenter', 'dragover']) onFiles(type, () => cover.toggleAttribute('hidden', false));
  onFiles('dragleave', ({ target }) => target === cover && cover.toggleAttribute('hidden', true));
  onFiles('drop', ({ dataTransfer }) => {
    cover.hidden = true;
    loadAll(dataTransfer.files);
  });

  const { href, textContent } = byId('sample');
  return () => load(textContent, async () => (await download(href)).arrayBuffer());
}

/** Hands the visitor a mod's files, as they are in the editor, in a zip. */
export function downloadMod({ name, files }) {
  const asBytes = ([path, content]) => [path, typeof content === 'string' ? strToU8(content) : content];
  const zip = zipSync(Object.fromEntries(Object.entries(files).map(asBytes)));
  const href = URL.createObjectURL(new Blob([zip], { type: 'application/zip' }));
  element('a', { href, download: `${name}.zip` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export async function download(address) {
  const response = await fetch(address);
  if (!response.ok) throw new Error(`${address} was answered with status ${response.status}.`);
  return response;
}
