import type { Bundle, Manifest } from '../contract/bundle.js';
import type { Manager } from '../contract/manager.js';
import type { FileTable } from './files.js';

/** A bundle as it was read at one moment. */
export interface Source {
  readonly path: string;
  readonly bundle: Bundle;
  readonly manager: Manager;
  readonly manifest: Manifest;
  readonly files: FileTable;
  /** Set if `files` are an opened bundle's, and its folder no longer holds them. */
  readonly ignoresDisk?: boolean;
}
