// TypeScript's checker, over the JSDoc of every script that biome.json does not exempt.
// `tsc` itself would also report on the exempt scripts that those import.

import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import ts from "typescript";

/** @type {string[]} */
const patterns = JSON.parse(readFileSync("biome.json", "utf8")).files.includes;
const exempt = patterns.filter((pattern) => pattern.startsWith("!")).map((path) => path.slice(1));
const listing = ["ls-files", "-z", "--cached", "--others", "--exclude-standard", "*.js", "*.mjs"];
const scripts = execFileSync("git", listing, { encoding: "utf8" })
  .split("\0")
  .filter((file) => existsSync(file))
  .filter((file) => !exempt.some((path) => file === path || file.startsWith(`${path}/`)));

const program = ts.createProgram(scripts, {
  allowJs: true,
  checkJs: true,
  strict: true,
  noEmit: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
});
const problems = scripts.flatMap((file) =>
  ts.getPreEmitDiagnostics(program, program.getSourceFile(file)),
);
const host = ts.createCompilerHost({});
console.log(
  ts.formatDiagnostics(problems, host) || `Types are sound in ${scripts.length} scripts.`,
);
process.exitCode = problems.length ? 1 : 0;
