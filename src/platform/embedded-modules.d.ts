/** The modules that scripts/embed.mjs writes. The build puts their paths in the place of these names. */
declare module 'embedded:*' {
  const part: import('./embedded.js').Embedded;
  export default part;
}

/** managers/js/tools/tool-sandbox.browser.ts. To the layers below the managers it is a package, which the build supplies. */
declare module 'embedded:tool-sandbox' {
  export class ToolSandbox {
    constructor(script: string);
    prepare(name: string): void;
    runFor(ms: number, name: string, args: readonly unknown[]): unknown;
  }
}
