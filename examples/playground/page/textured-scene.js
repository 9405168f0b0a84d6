import { Scene } from '../../game/public/draw.js';

const FLOOR_PIXEL = 40;
const GEM_SCALE = 2.6;

/** The game's scene, with the textures that the loaded mods have. Of several, the last mod's is used. */
export class TexturedScene extends Scene {
  #pen;
  #files;
  /** By path: the digest of the bundle that a texture came from, and its image once that is decoded. */
  #textures = new Map();

  constructor(canvas, files) {
    super(canvas);
    this.#pen = canvas.getContext('2d');
    this.#files = files;
  }

  draw(frame) {
    const pen = this.#pen;
    const gem = this.#texture('textures/gem.png');
    const floor = this.#texture('textures/floor.png');
    super.draw(gem ? { ...frame, gems: [] } : frame);
    pen.save();
    pen.imageSmoothingEnabled = false;
    for (const { x, y, size } of gem ? frame.gems : []) {
      const width = size * GEM_SCALE;
      pen.drawImage(gem, x - width / 2, y - width / 2, width, width);
    }
    if (floor) {
      // It only lightens, so it seems to lie below what is drawn already.
      pen.globalCompositeOperation = 'lighten';
      pen.fillStyle = pen.createPattern(floor, 'repeat');
      pen.scale(FLOOR_PIXEL, FLOOR_PIXEL);
      pen.fillRect(0, 0, pen.canvas.width / FLOOR_PIXEL, pen.canvas.height / FLOOR_PIXEL);
    }
    pen.restore();
  }

  #texture(path) {
    const digest = this.#files.providers(path).at(-1)?.info.digest;
    if (!digest) return undefined;
    if (this.#textures.get(path)?.digest !== digest) {
      const texture = { digest };
      this.#textures.set(path, texture);
      // A file that is no image leaves the game's own look.
      createImageBitmap(new Blob([this.#files.read(path)])).then(
        (image) => Object.assign(texture, { image }),
        () => {},
      );
    }
    return this.#textures.get(path).image;
  }
}
