import * as plugbay from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { WasmManager } from 'plugbay/wasm';
import { watPlugin } from '../support/wat.js';
import { bundles, newGame, WAT } from './game.mjs';

export const LIBRARY = { ...plugbay, JsManager, LuaManager, WasmManager };
export const WASM = [...watPlugin(WAT).files['main.wasm']];

/** Has each mod do each of the things that it can. */
export const BUSY_FRAMES = Array.from({ length: 48 }, (_, at) => [at % 8 === 7 ? 3 + ((at >> 3) % 7) : 0, at * 17]);

export async function loadedGame(options?) {
  const game = newGame(LIBRARY, undefined, options);
  const { failed } = await game.loader.loadPlugins(bundles(WASM));
  if (failed[0]) throw failed[0].error;
  return game;
}

export const ids = (list) => list.map(({ id }) => id);
