import type { Bundle, Manifest } from '../contract/bundle.js';
import type { Manager } from '../contract/manager.js';
import type { FileTable } from './files.js';

/** What is kept of a bundle while it is registered. */
export interface Registration {
  readonly path: string;
  readonly bundle: Bundle;
  readonly manager: Manager;
  readonly manifest: Manifest;
}

/** A bundle as it was read at one moment. */
export interface Source extends Registration {
  readonly files: FileTable;
}
