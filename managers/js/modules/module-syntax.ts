// Quick looks at a script's text, which spare most scripts the parsers. Each takes time in step with its length.

const TESTS_FOR_COMMONJS = /\btypeof[ (]{1,2}(module|exports|require)\b|\btry\s{0,20}\{\s{0,40}(module|exports)\b/;

export function mentionsCommonJs(text: string): boolean {
  return /\bmodule(\.exports|\[)|\bexports ?[.[,)]|\brequire ?\(|\btypeof (module|exports)\b/.test(text);
}

export function mentionsModuleSyntax(text: string): boolean {
  return /\b(import|export|await)\b/.test(text);
}

export function assignsExports(text: string): boolean {
  return /\b(module\.exports|exports\.[\w$]{1,100}) ?=(?!=)/.test(text);
}

/**
 * Whether it may work where there is no `module`, as UMD does. If its exports are wanted, it must also name something
 * that it could set a global on.
 */
export function canSetGlobal(text: string, areExportsWanted = false): boolean {
  if (areExportsWanted && !/\b(globalThis|self|window|global|this)\b/.test(text)) return false;
  return TESTS_FOR_COMMONJS.test(text) || !mentionsCommonJs(text);
}

export function requiresOthers(text: string): boolean {
  return /(?<![.\w])require ?\(/.test(text);
}

export function readsLastMatch(text: string): boolean {
  return /\bRegExp(\.|\[['"])(\$|input\b|last(Match|Paren)\b|(left|right)Context\b)/.test(text);
}

/** The specifiers of a module's default imports, and of what only looks like one. */
export function likelyDefaultImports(text: string): string[] {
  const imports = /\bimport\s{1,20}[\w$]{1,100}(?:\s{0,20},[^'"]{0,500}|\s{1,20})from\s{0,20}['"]([^'"\n]{1,300})['"]/g;
  return Array.from(text.matchAll(imports), (match) => match[1]);
}

/** It errs towards yes. */
export function mayExportDefault(text: string): boolean {
  return /\bexport\s{1,20}default\b|\bas\s{1,20}['"]?default\b|\bdefault\s{0,20}[,}]/.test(text);
}

/** All of a module's static imports, and what only looks like one in a comment or a string. */
export function likelyImports(text: string): string[] {
  return Array.from(text.matchAll(/\b(?:from|import)\s{0,20}['"]([^'"\n]{1,300})['"]/g), (match) => match[1]);
}
