// What the compiler takes and gives. All of it is plain JSON, since in a browser the compiler runs in a sandbox.
import type { Shift } from './edits.js';

/** The options in a tsconfig.json that change what code does. */
export interface Settings {
  readonly target?: unknown;
  readonly useDefineForClassFields?: unknown;
  readonly experimentalDecorators?: unknown;
  readonly emitDecoratorMetadata?: unknown;
  readonly verbatimModuleSyntax?: unknown;
}

export interface Tsconfig {
  readonly extends: readonly string[];
  readonly settings: Settings;
}

export interface CompileOptions {
  /** Errors name it, and its ending says which kind of module the file is. */
  readonly path: string;
  readonly settings: Settings;
  /** Whether the engine has `using` declarations. */
  readonly hasUsing: boolean;
  /** Whether a `.ts` file becomes CommonJS even without `export =` or `import x = require`. */
  readonly toCommonJs?: boolean;
  /** The names in the file's `passedOn` that have turned out to be types. */
  readonly passedOnTypes: readonly string[];
}

/** What a file exports. */
export interface Outline {
  readonly values: string[];
  readonly types: string[];
  /** The exports that are another file's, so that only that file tells whether they are values. */
  readonly passedOn: { name: string; specifier: string; imported: string }[];
  readonly stars: { specifier: string; isTypeOnly: boolean }[];
}

export interface Compiled {
  readonly code: string;
  readonly shifts: readonly Shift[];
  /** How many lines the source has. The compiler's helpers follow them. */
  readonly lines: number;
  /** Whether its imports and exports have become `require` and `exports`. */
  readonly isCommonJs: boolean;
  readonly outline: Outline;
}
